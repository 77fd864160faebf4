"""The exceptions that nfgrid raises on purpose. Each message names the cause and the fix."""


class NfgridError(Exception):
    """Base of every error that the command line reports without a traceback."""

    exit_status = 1


class InputError(NfgridError):
    """A recipe, file, surface or argument cannot be used as given."""

    exit_status = 2


class StoreError(InputError):
    """A store is damaged, unfinished, too new, or not one of nfgrid's."""


class RunError(NfgridError):
    """The input was sound, but the computation could not be finished."""


class SolveError(RunError):
    """One basis could not be solved, though a smaller one may be."""
