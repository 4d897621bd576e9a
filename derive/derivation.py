"""The whole derivation of a model, as topics."""

from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from hopdrift._derive.errors import NoAnswerError
from hopdrift._derive.guards import guards_as_walls
from hopdrift._derive.model import Model
from hopdrift._derive.steps import Step, Topic
from hopdrift._derive.topics.expansion import expansion_topic
from hopdrift._derive.topics.hierarchy import hierarchy_topic
from hopdrift._derive.topics.lattice import master_topic, model_topic
from hopdrift._derive.topics.longtime import gap_topic, wedge_topic
from hopdrift._derive.topics.moments import moments_topic, variables_topic
from hopdrift._derive.topics.separation import Separation, separation_topic
from hopdrift._derive.topics.solution import solution_topic


@lru_cache(maxsize=16)
def derive_topics(model: Model, order: int = 2, wall_shift: str = "written") -> tuple[Topic, ...]:
    """Every stage that the model allows. A stage with no answer becomes a topic that says why."""
    topics = [model_topic(model), master_topic(model), expansion_topic(model, order)]
    try:
        if guards_as_walls(model).constant_rates:
            whole = Separation(guards_as_walls(model), wall_shift)
            topics += [stage(whole) for stage in (separation_topic, solution_topic, moments_topic, variables_topic)]
        else:
            topics.append(hierarchy_topic(model))
    except NoAnswerError as error:
        topics.append(
            Topic("no-closed-form", "Closed forms", (Step((f"There is no closed form for this model: {error}.",)),))
        )
    with suppress(NoAnswerError):
        topics += filter(None, (wedge_topic(guards_as_walls(model), wall_shift), gap_topic(model)))
    return _with_distinct_keys(topics)


def _with_distinct_keys(topics: list[Topic]) -> tuple[Topic, ...]:
    """Keys name files, and some file systems ignore case."""
    taken: set[str] = set()

    def distinct(key: str) -> str:
        candidates = (key if n == 1 else f"{key}-{n}" for n in range(1, len(taken) + 2))
        free = next(candidate for candidate in candidates if candidate.lower() not in taken)
        taken.add(free.lower())
        return free

    def renamed(step: Step) -> Step:
        return replace(step, statements=tuple(replace(s, key=distinct(s.key)) for s in step.statements))

    return tuple(replace(topic, steps=tuple(map(renamed, topic.steps))) for topic in topics)
