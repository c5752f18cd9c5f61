"""Who may use collector's views and functions.

PostgreSQL lets PUBLIC call every new function, and some of ours read values with their owner's
rights. So none is left to PUBLIC. `names` are always those of our public views and functions.
"""

from collections.abc import Collection, Iterable

from psycopg import sql

from collector.store.database import Transaction

READER = "metering_reader"

_PUBLIC_OBJECTS = """
SELECT c.oid, 'SELECT ON ' || c.oid::regclass, false FROM pg_class c
WHERE relnamespace = 'metering'::regnamespace AND relname = ANY (%(names)s)
UNION ALL
SELECT p.oid, 'EXECUTE ON ROUTINE ' || p.oid::regprocedure,
       has_function_privilege('public', p.oid, 'EXECUTE')
FROM pg_proc p JOIN pg_namespace n ON n.oid = pronamespace
WHERE nspname = 'metering' AND proname = ANY (%(names)s)
  AND proowner IN (nspowner, (SELECT oid FROM pg_roles WHERE rolname = current_user))
"""
# The roles that were given a view or function of ours, or an analyst's view built on one.
_USERS = """
WITH RECURSIVE used (oid) AS (
    SELECT unnest(%(ours)s::oid[])
    UNION
    SELECT ev_class FROM used
    JOIN pg_depend ON refobjid = used.oid AND classid = 'pg_rewrite'::regclass
    JOIN pg_rewrite rule ON rule.oid = objid
), granted (acl) AS (
    SELECT relacl FROM pg_class JOIN used USING (oid)
    UNION ALL SELECT attacl FROM pg_attribute JOIN used ON used.oid = attrelid
    UNION ALL SELECT proacl FROM pg_proc JOIN used USING (oid)
)
SELECT rolname FROM pg_roles
WHERE oid IN (SELECT (aclexplode(acl)).grantee FROM granted)
   OR rolname IN (%(reader)s, 'pg_read_all_data')
"""
_PRIVATE_ROUTINES = "EXECUTE ON ALL ROUTINES IN SCHEMA collector"


def public_objects(tx: Transaction, names: list[str]) -> set[int]:
    return {oid for oid, _, _ in tx.execute(_PUBLIC_OBJECTS, {"names": names})}


def grant(tx: Transaction, names: list[str], new: Collection[int] = ()) -> None:
    """Give the reader the `new` objects and what PUBLIC had. What was revoked stays revoked."""
    has_reader = tx.execute("SELECT FROM pg_roles WHERE rolname = %s", [READER]).rowcount
    objects = tx.execute(_PUBLIC_OBJECTS, {"names": names}).fetchall()
    for oid, right, public_has_it in objects:
        if public_has_it:
            tx.execute(f"REVOKE {right} FROM PUBLIC")
        if has_reader and (public_has_it or oid in new):
            _give(tx, right, [READER])
    # A view calls the private routines with its user's rights. Their schema stays closed, so no
    # one can call them by name.
    tx.execute(f"REVOKE {_PRIVATE_ROUTINES} FROM PUBLIC")
    users = tx.execute(_USERS, {"ours": [oid for oid, _, _ in objects], "reader": READER})
    _give(tx, _PRIVATE_ROUTINES, [role for (role,) in users])


def _give(tx: Transaction, right: str, roles: Iterable[str]) -> None:
    to = sql.SQL(", ").join(map(sql.Identifier, roles))
    tx.execute(sql.SQL("GRANT {} TO {}").format(sql.SQL(right), to))
