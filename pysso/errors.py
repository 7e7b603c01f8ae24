"""The errors that users meet. The command line prints each as one message, with no traceback."""


class PyssoError(Exception):
    """Anything that the user can put right."""

    exit_code = 1


class InputError(PyssoError):
    """A file, table or argument cannot be read as given."""


class SettingsError(PyssoError):
    """A setting is unknown or out of range."""


class StoreError(PyssoError):
    """The store is missing, busy, not ours, or not in a state that allows the request."""


class IncompleteRunError(PyssoError):
    """Some units of a run failed. The others are stored."""

    exit_code = 3


class PyssoWarning(UserWarning):
    """The work went on, under an assumption that the user should know of."""
