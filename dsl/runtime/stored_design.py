"""Declarations that travel with a data file: Stata's ``svyset``, and stacked imputations."""

from sharestat.dsl.runtime import stored_imputations
from sharestat.dsl.runtime.session import Session
from sharestat.engine.base.errors import ShareError
from sharestat.engine.data.dataset import Dataset
from sharestat.engine.result.display.text import wrapped


def restore_design(session: Session) -> None:
    """Declare what the characteristics of newly loaded data describe."""
    stored_imputations.restore(session)
    if not any(key.startswith("_dta[_svy_") for key in session.data.characteristics):
        return
    from sharestat.dsl.runtime.svyset_settings import declare, settings_of

    try:
        declare(session, settings_of(session.data))
    except ShareError as error:
        session.note(f"The survey design stored in the file is not declared: {error.cause}.")
    else:
        assert session.declared is not None
        session.say(wrapped(session.declared.plan.describe(), "Design for svy: "))


def with_design(session: Session) -> Dataset:
    """The data, with the declarations in their characteristics."""
    data, declared = session.data, session.declared
    if declared and declared.needs_prefix:
        from sharestat.dsl.runtime.svyset_settings import settings_of, stored, with_settings

        data = with_settings(data, stored(declared.plan, settings_of(data)))
    return stored_imputations.stored(data)
