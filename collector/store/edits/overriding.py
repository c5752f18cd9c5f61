"""State a value by hand, or that the stored ones are wrong."""

from collector.model import limits
from collector.model.batch import Batch
from collector.model.errors import UsageError
from collector.model.originals import OVERRIDE, Original
from collector.model.time import Window, ceil, floor, to_text
from collector.model.values import Product, Stage
from collector.store import archive
from collector.store.database import Transaction
from collector.store.edits import log
from collector.store.edits.log import Edit
from collector.store.values import writer

# What the point has or is asked for, under the names that analysts see.
_PRODUCTS = """
SELECT collector.named_product(p.product, inverted), p.product, resolution, is_within
FROM (SELECT product, resolution, held && int4range(%(start)s, %(end)s) FROM collector.stored_steps
      WHERE point = %(point)s AND held_until IS NOT NULL
      UNION ALL
      SELECT unnest(presumed), resolution, false FROM collector.follows WHERE point = %(point)s
) p (product, resolution, is_within)
LEFT JOIN collector.labels ON point = %(point)s
ORDER BY is_within DESC, resolution
"""


def override(
    tx: Transaction, point: str, product: Product, window: Window, value: float | None, reason: str
) -> Edit:
    """A value of None excludes the steps. Raises UsageError."""
    stored_product, step = _series(tx, point, product, window)
    for option, bound in zip(("--from", "--to"), window, strict=True):
        if bound % step:
            raise UsageError(
                f"{option} must fall on the {step}-minute steps of {point}: the nearest are "
                f"{to_text(floor(bound, step))} and {to_text(ceil(bound, step))}."
            )
    [(now,)] = tx.execute("SELECT collector.now()")
    batch = Batch(now)
    if window.start < limits.OLDEST or window.end > ceil(batch.minute + 1, step):
        raise UsageError("--from and --to must lie between the year 2000 and now.")
    if window.minutes // step > limits.VALUES:
        raise UsageError(f"An override holds {limits.VALUES:,} steps at most: shorten the range.")
    if value is not None and not abs(value) <= limits.MAGNITUDE:
        raise UsageError(f"--value must be a number of {product.unit} within ±10⁹.")
    curve = batch.curve(point, stored_product, step, Stage.MANUAL)
    for start in range(*window, step):
        curve.add(start, value, "A01")
    statement = archive.keep(tx, Original(OVERRIDE, b"", now, hints={"replay": False}))
    writer.write(tx, statement, batch)
    return log.record(
        tx, "override", [point], window, len(batch), reason=reason, original_id=statement.original
    )


def _series(tx: Transaction, point: str, product: Product, window: Window) -> tuple[Product, int]:
    """The product as it is stored, and its finest step in the window, or else anywhere."""
    rows = tx.execute(_PRODUCTS, {"point": point, **window._asdict()}).fetchall()
    for named, stored, step, _ in rows:
        if named == product:
            return Product(stored), step
    products = ", ".join(sorted({named for named, *_ in rows})) or "no curve"
    raise UsageError(f"{point} has no {product}. It has {products}.")
