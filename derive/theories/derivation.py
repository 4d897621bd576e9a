"""The whole derivation of a model, as topics."""

from contextlib import suppress
from functools import lru_cache

from ..equations.expansion_steps import expansion_topic
from ..equations.master_steps import master_topic, model_topic
from ..errors import NoAnswerError
from ..model import Model
from ..telling import Topic, with_distinct_keys
from .catalogue import theory_for
from .interface import Setting, Walls, no_closed_form


@lru_cache(maxsize=16)
def derive_topics(model: Model, order: int, walls: Walls) -> tuple[Topic, ...]:
    """Every stage that the model allows. A stage with no answer becomes a topic that says why."""
    setting = Setting(model, walls)
    topics = [model_topic(model), master_topic(model), expansion_topic(model, order, walls.is_zero_flux(model))]
    try:
        topics += list(theory_for(setting).topics())
    except NoAnswerError as error:
        topics.append(no_closed_form(error))
    with suppress(NoAnswerError):
        topics += list(theory_for(setting, late=True).topics())
    return with_distinct_keys(topics)
