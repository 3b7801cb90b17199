"""The Python end of the pipes to psr-gym. The program embeds these modules, and the package `psr_gym` uses them too."""
