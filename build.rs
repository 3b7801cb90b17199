//! Lets the binary find libtorch with no variable set: beside it in `../lib`, as in a release
//! archive, or else where it was at build time. Links are resolved, so the binary outlives the checkout.

fn main() {
    println!("cargo:rerun-if-changed=build.rs");
    let folder = std::env::var_os("DEP_TCH_LIBTORCH_LIB").and_then(|folder| std::fs::canonicalize(folder).ok());
    let Some(folder) = folder else { return };
    // Only the linkers of Linux take GNU's flags. Apple's takes a search path, and those of Windows none.
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => {
            println!("cargo:rustc-link-arg=-Wl,--disable-new-dtags,-rpath,$ORIGIN/../lib/psr-gym");
            println!("cargo:rustc-link-arg=-Wl,-rpath,{}", folder.display());
            // Nothing calls into a CUDA libtorch by name, so the linker would drop it.
            if folder.join("libtorch_cuda.so").exists() {
                println!("cargo:rustc-link-arg=-Wl,--no-as-needed,-ltorch_cuda");
            }
        }
        Ok("windows") => {}
        _ => println!("cargo:rustc-link-arg=-Wl,-rpath,{}", folder.display()),
    }
}
