"""Keep simulated values and real ones in separate databases."""

from collector.model.errors import UsageError
from collector.store.database import Transaction

_IS_IN_USE = """
SELECT EXISTS (SELECT FROM collector.receipts) OR EXISTS (SELECT FROM collector.originals)
    OR EXISTS (SELECT FROM collector.daemons WHERE seen_at > now() - interval '1 minute')
"""


def admit(tx: Transaction, *, is_simulated: bool) -> None:
    """Let simulated or real sources use the database. An unused one goes to whichever asks."""
    [(was_simulated,)] = tx.execute("SELECT is_simulated FROM collector.nature")
    if was_simulated == is_simulated:
        return
    [(is_in_use,)] = tx.execute(_IS_IN_USE)
    if is_in_use:
        ours, its = ("simulated", "real") if is_simulated else ("real", "simulated")
        raise UsageError(
            f"The sources in these settings are {ours}, and the database is used for {its} data. "
            "Give them another database: change database.url, or state_dir for a private one."
        )
    tx.execute("UPDATE collector.nature SET is_simulated = %s", [is_simulated])
