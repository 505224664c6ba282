"""What an agent has received, and for whom a sync agent still waits. See `modes.py`."""

from typing import Any

from ddps_sim.core.compiled import exact
from ddps_sim.network.array_engine.calendar import DEADLINE, NORMAL, new_event, release, schedule
from ddps_sim.network.array_engine.world import HELD, NOTICE, SLOTTED, SYNC, UPDATE, World
from ddps_sim.network.timeline import NONE


@exact
def receive(world: World, trial: int, index: int) -> bool:
    """Take a message that has landed, and say whether it was in time."""
    run = world.run[0]
    message = world.events[index]
    message.kind = HELD
    number = message.who
    receiver = world.agents[world.links[number].receiver]
    in_time = True
    if run.mode == SLOTTED:
        in_time = world.trials[trial].now <= message.round * run.period
    elif run.mode == SYNC:
        in_time = message.round > receiver.completed
        if message.round > receiver.completed + 1:
            _keep_early(world, index)
            return True
        if in_time:
            hear(world, trial, number)
    if in_time or run.use_late:
        _put_in_inbox(world, receiver, index)
    else:
        release(world, index)
    return in_time


@exact
def stop_waiting_for(world: World, trial: int, number: int, round: int) -> None:
    completed = world.agents[world.links[number].receiver].completed
    if world.run[0].mode != SYNC or round <= completed:
        return
    if round == completed + 1:
        hear(world, trial, number)
    else:
        notice = new_event(world, NOTICE, number)
        world.events[notice].round = round
        _keep_early(world, notice)


@exact
def hear(world: World, trial: int, number: int) -> None:
    """A sync agent need wait no longer for this link in its present round."""
    link = world.links[number]
    receiver = world.agents[link.receiver]
    if link.heard_round != receiver.completed + 1:
        link.heard_round = receiver.completed + 1
        receiver.heard += 1
        if receiver.heard == receiver.last_in - receiver.first_in:
            wake(world, trial, link.receiver)


@exact
def wake(world: World, trial: int, who: int) -> None:
    agent = world.agents[who]
    now = world.trials[trial].now
    if agent.asleep:
        agent.asleep = False
        schedule(world, trial, new_event(world, UPDATE, who), now, NORMAL + agent.round, DEADLINE)


@exact
def complete(world: World, who: int, round: int) -> None:
    """Move a sync agent past a round, and take up what came early for the next."""
    agent = world.agents[who]
    agent.completed = round
    agent.heard = 0
    for number in range(agent.first_in, agent.last_in):
        link = world.links[number]
        heard = link.excused > round or link.heard_round == round + 1
        while link.first_early != NONE and world.events[link.first_early].round <= round + 1:
            index = link.first_early
            early = world.events[index]
            link.first_early = early.next
            heard = heard or early.round == round + 1
            if early.kind == HELD:
                _put_in_inbox(world, agent, index)
            else:
                release(world, index)
        if link.first_early == NONE:
            link.last_early = NONE
        else:
            world.events[link.first_early].previous = NONE
        if heard:
            link.heard_round = round + 1
            agent.heard += 1


@exact
def use_inbox(world: World, agent: Any) -> None:
    """Write down the messages that an update uses: all but those of a later step."""
    run = world.run[0]
    index = agent.inbox
    agent.inbox = NONE
    agent.newest = 0
    while index != NONE:
        message = world.events[index]
        following = message.next
        if message.step > agent.step:
            _put_in_inbox(world, agent, index)
        else:
            if message.step == agent.step:
                world.tables.prompt[agent.step - run.first_step, message.who] += 1
            else:
                use = world.uses[run.uses]
                run.uses += 1
                use.step = agent.step
                use.link = message.who
                use.sent_in = message.step
                use.padding = message.padding
            release(world, index)
        index = following


@exact
def clear_inbox(world: World, agent: Any) -> None:
    while agent.inbox != NONE:
        index = agent.inbox
        agent.inbox = world.events[index].next
        release(world, index)


@exact
def _put_in_inbox(world: World, agent: Any, index: int) -> None:
    message = world.events[index]
    message.next = agent.inbox
    agent.inbox = index
    agent.newest = max(agent.newest, message.step)


@exact
def _keep_early(world: World, index: int) -> None:
    """Each link keeps them in the order of their rounds."""
    early = world.events[index]
    link = world.links[early.who]
    early.previous = link.last_early
    early.next = NONE
    while early.previous != NONE and world.events[early.previous].round > early.round:
        early.next = early.previous
        early.previous = world.events[early.previous].previous
    if early.previous == NONE:
        link.first_early = index
    else:
        world.events[early.previous].next = index
    if early.next == NONE:
        link.last_early = index
    else:
        world.events[early.next].previous = index
