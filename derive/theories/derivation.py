"""The whole derivation of a model, as topics."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from ..equations.expansion_steps import expansion_topic
from ..equations.master_steps import master_topic, model_topic
from ..errors import NoAnswerError
from ..model import EXACT, THEORY_NAMES, Conditions, Model, Need, Setting, Walls, guards_as_walls
from ..telling import Topic, with_distinct_keys
from .choice import theory_for
from .interface import ANY_MEAN, Solution, Times, no_closed_form, restricted
from .table import EFFECTIVE, LAST_RESORTS, THEORIES


@lru_cache(maxsize=16)
def derive_topics(model: Model, order: int, walls: Walls) -> tuple[Topic, ...]:
    """What each theory can tell. One that does not apply tells how far it gets, unless an exact one answers."""
    setting, refusal, told = Setting(model, walls), None, list[Topic]()
    own = [theory for theory in THEORIES if theory.meets & Need.MEANS and (theory.takes_time or not model.is_timed)]
    applies = [
        theory
        for theory in own
        if theory is not LAST_RESORTS[0] and isinstance(theory.match(setting, ANY_MEAN), Solution)
    ]
    is_solved = any(theory.name == EXACT and theory.times is not Times.LATE for theory in applies)
    # The order in which they answer: the continuum leads only where the rates are constant, or averaged into that.
    leads = guards_as_walls(setting.model).constant_rates or EFFECTIVE in applies
    for theory in sorted(own, key=lambda one: 0 if leads else THEORY_NAMES.index(one.name)):
        if theory in applies or theory.is_guess or not (is_solved or theory.times is Times.LATE):
            with suppress(NoAnswerError):
                solution = theory.unmatched(setting)
                told += [restricted(one, _conditions(solution, one), model.start_symbols) for one in solution.topics()]
    try:
        theory_for(setting)
    except NoAnswerError as error:
        refusal = (
            None if {"no-closed-form", "moment-equations"} & {topic.key for topic in told} else no_closed_form(error)
        )
    keys = {topic.key for topic in told}
    if "interval" in keys or LAST_RESORTS[1] in applies:  # they take over where the separation of walls gives up
        refusal, told = None, [topic for topic in told if topic.key != "no-closed-form"]
    if "interval" in keys:
        told = [replace(topic, results=()) if topic.key == "potential" else topic for topic in told]  # the same again
    # With internal states, the coupled equations say more than an expansion of indicators would.
    expansion = (
        []
        if "internal-states" in keys and "moment-equations" not in keys
        else [expansion_topic(model, order, walls.is_zero_flux(model))]
    )
    return with_distinct_keys([model_topic(model), master_topic(model), *expansion, *filter(None, [refusal]), *told])


def _conditions(solution: Solution, topic: Topic) -> Conditions:
    """Those of a topic that has formulas in symbols."""
    if not any(step.statements for step in topic.steps):
        return Conditions()
    switches = Conditions.of(solution.model.switches).at({})
    with suppress(NoAnswerError):
        return switches & solution.topic_conditions
    return switches
