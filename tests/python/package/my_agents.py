"""Agents in Python, for the tests."""

import psr_gym


class Repeat:
    """Spends its budget, and then repeats one action."""

    def __init__(self, action=0, extra_steps=0, fault=""):
        self.action, self.extra_steps, self.fault = action, extra_steps, fault

    def train(self, env, steps, seed):
        assert env.unwrapped is env and not hasattr(env, "model") and env.reset() == (2, {})
        print("output cannot disturb the conversation")
        for _ in range(steps + self.extra_steps):
            if any(env.step(env.action_space.sample())[2:4]):
                env.reset()
        assert env.remaining == 0
        return None if self.fault == "nothing" else self

    def reset(self, observation):
        pass

    def act(self):
        return 1 // 0 if self.fault == "raises" else self.action

    def observe(self, action, observation):
        pass


class Planner:
    """Hands back a policy of psr-gym's own."""

    def train(self, env, steps, seed):
        return psr_gym.solve("tiger")
