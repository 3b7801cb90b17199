"""A suite with two environments, agents and budgets, that runs in seconds."""

SUITE = """seeds = 6
train_steps = [300, 1500]
eval_episodes = 20
[[env]]
id = 'tiger'
[[env]]
id = 'paint'
[[agent]]
id = 'tpsr'
planning_effort = 0.1
[[agent]]
id = 'em-hmm'
states = 3
planning_effort = 0.1
"""
