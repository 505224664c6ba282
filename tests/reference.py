"""A plain implementation that steps one agent at a time, in the order of the network's events.

It shares no code with the solver, and never sees the timeline. It has each message as an object,
so it can only use one that has arrived.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np


@dataclass
class Letter:
    link: int
    step: int
    pulled: np.ndarray
    pushed: np.ndarray
    share: np.ndarray  # the true mass in it
    uses: int = 0


def distorted(fault, value, generator, round):
    """The built-in payload faults, a vector at a time."""
    if fault.kind == "noise":
        return value + generator.normal(0, fault.std * fault.decay ** (round - 1), value.size)
    if fault.kind == "quantize":
        return np.floor(value / fault.step + generator.random(value.size)) * fault.step
    if fault.kind == "corrupt":
        if generator.random() < fault.rate:
            value[generator.integers(value.size)] = generator.normal(0, fault.scale)
        return value
    if fault.attack == "random":
        return fault.value * generator.standard_normal(value.size)
    return fault.value * (np.ones(value.size) if fault.attack == "constant" else -value)


class Reference:
    """D-DPS or Subgradient-Push."""

    def __init__(self, task, payload_faults, events):
        self.task, self.rules, self.graph = task, task.rules, task.graph
        self.ddps, self.payload_faults = task.algorithm.kind.startswith("ddps"), payload_faults
        self.states = [self.initial(agent) for agent in range(self.graph.agents)]
        zero = np.zeros_like(self.pushable(self.states[0]))
        self.inboxes, self.letters, self.held = defaultdict(list), {}, {}
        self.newest, self.generators, self.began = defaultdict(lambda: -1), {}, {}
        self.totals, self.seen = defaultdict(lambda: zero), defaultdict(lambda: zero)
        self.perturbations, self.forgotten = np.zeros((2, task.objective.features))

        self.evicted, self.arrivals = set(), np.zeros(self.graph.links)

        self.fates = Counter()  # of the copies that were really sent
        self.link_states = defaultdict(dict)  # which links are up is common knowledge
        for event in events:
            if event["event"] == "absent" or event.get("attempt") == 1:
                self.link_states[event["link"]][event["step"]] = event["event"] != "absent"
        for event in events:
            getattr(self, f"on_{event['event']}", lambda _: None)(event)

    def initial(self, agent):
        x = self.task.objective.start[agent]
        return {"x": x, "y": 0 * x} if self.ddps else {"x": x, "y": np.ones(1), "z": x}

    def pushable(self, state):
        return state["y"] if self.ddps else np.r_[state["x"], state["y"]]

    def alone(self, round):
        return (round - 1) % self.task.algorithm.send_every > 0

    def silent(self, agent, round):
        shy = self.task.algorithm.kind == "ddps-shy" and (round + agent) % 3 == 0
        return shy or self.alone(round)

    def is_up(self, link, step):
        known = [at for at in self.link_states[link] if at <= step]
        return self.link_states[link][max(known)] if known else True

    def links(self, ends, agent, step):
        return [link for link in np.flatnonzero(ends == agent) if self.is_up(link, step)]

    def share(self, agent, step, link=None):
        """What goes down a link or, with none, what is kept."""
        up, given = self.links(self.graph.senders, agent, step), self.graph.weights
        if given is None:
            return self.pushable(self.states[agent]) / (1 + len(up))
        weight = 1 - given[1][up].sum() if link is None else given[1][link]
        return weight * self.pushable(self.states[agent])

    def tampered(self, value, name, link, time, round):
        for aimed in self.payload_faults:
            if aimed.struck[link] and aimed.start <= time < aimed.end:
                key = aimed.key.child(*self.graph.pairs[link], name)
                generator = self.generators.setdefault(key, key.generator())
                value = distorted(aimed.fault, value.copy(), generator, round)
        return value

    def on_compute(self, event):
        self.began[event["agent"]] = event["time"]

    def on_send(self, event):
        link, step, time = event["link"], event["step"], event["time"]
        sender, round = self.graph.senders[link], event["round"]
        if (link, step) in self.letters or self.silent(sender, round):
            return
        share = self.share(sender, step, link)
        self.totals[link] = self.totals[link] + share
        pulled, pushed = None, self.totals[link] if self.rules.running_sums else share
        if self.ddps:
            pulled = self.tampered(self.states[sender]["x"], "x", link, time, round)
            pushed = self.tampered(pushed, "y", link, time, round)
        else:
            parts = ((pushed[:-1], "x"), (pushed[-1:], "y"))
            pushed = np.concatenate([self.tampered(*part, link, time, round) for part in parts])
        self.letters[link, step] = Letter(link, step, pulled, pushed, share)

    def on_deliver(self, event):
        if letter := self.letters.get((event["link"], event["step"])):
            self.fates[event["event"]] += 1
            if event["event"] == "deliver" or (event["event"] == "late" and self.rules.use_late):
                self.inboxes[self.graph.receivers[letter.link]].append(letter)

    on_late = on_drop = on_deliver

    def on_evict(self, event):
        self.evicted |= set(np.flatnonzero(self.graph.senders == event["agent"]))

    def on_readmit(self, event):
        self.evicted -= set(np.flatnonzero(self.graph.senders == event["agent"]))

    def on_restart(self, event):
        if event["forgets"]:
            agent = event["agent"]
            self.forgotten += self.states[agent]["x"] + self.states[agent]["y"]
            self.states[agent] = self.initial(agent)
            for link in np.flatnonzero(self.graph.receivers == agent):
                self.held.pop(link, None)
                self.arrivals[link] = 0

    def step_size(self, event):
        step, rules = self.task.algorithm.step, self.rules
        first = event["round"]
        if rules.mode != "sync" and rules.step_correction:
            first = -(-self.began[event["agent"]] // rules.period) + 1
        return sum(step.scale / k**step.power for k in range(first, event["round"] + 1))

    def gradient(self, agent, x):
        objective = self.task.objective
        total = 2 * x * (objective.problem.l2 / self.graph.agents)
        total += 2 * x * getattr(self.task.algorithm, "regularization", 0)
        for row, label in zip(objective.rows[agent], objective.labels[agent], strict=True):
            total += -label * row / (1 + np.exp(label * (row @ x)))
        return total

    def on_update(self, event):
        agent, step = event["agent"], event["step"]
        state, inbox = self.states[agent], self.inboxes[agent]
        self.inboxes[agent] = [letter for letter in inbox if letter.step > step]
        kept = self.silent(agent, event["round"])
        mass, fresh = self.pushable(state) if kept else self.share(agent, step), set()
        for letter in sorted((m for m in inbox if m.step <= step), key=lambda m: m.step):
            letter.uses += 1
            if not self.rules.running_sums:
                mass = mass + letter.pushed
            if letter.step > self.newest[letter.link]:
                self.newest[letter.link], self.held[letter.link] = letter.step, letter.pulled
                fresh.add(letter.link)
                if self.rules.running_sums:
                    mass = mass + (letter.pushed - self.seen[letter.link])
                    self.seen[letter.link] = letter.pushed

        x, alpha = state["x"], self.step_size(event)
        if not self.ddps:
            w, y = mass[:-1], mass[-1:]
            self.states[agent] = {"x": w - alpha * self.gradient(agent, w / y), "y": y, "z": w / y}
            return
        usable = self.held if self.rules.hold else fresh
        in_links = (
            [] if self.alone(event["round"]) else self.links(self.graph.receivers, agent, step)
        )
        heard = {k: self.held[k] for k in in_links if k in usable and k not in self.evicted}
        up = [k for k in in_links if k not in self.evicted]
        a = dict.fromkeys(up, 1 / (1 + len(up))) if self.graph.uniform else self.graph.weights[0]
        average = x + sum(a[k] * (value - x) for k, value in heard.items())
        self.arrivals[list(fresh)] += 1
        feedback = self.task.algorithm.epsilon * state["y"]
        target = average + feedback - alpha * self.gradient(agent, x)
        region = self.task.objective.problem.constraint
        new = (region.sets[agent] if hasattr(region, "sets") else region).project(target[None])[0]
        self.perturbations += new - average - feedback
        self.states[agent] = {"x": new, "y": x - average + mass - feedback}

    def estimates(self):
        return np.array([state["x" if self.ddps else "z"] for state in self.states])
