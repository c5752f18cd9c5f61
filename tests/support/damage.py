"""Followed points that between them have each cause of metering.gaps."""

from tests.support import fleet


def every_cause(sql):
    fleet.follow(sql, 6, damaged=2, hole_every=500)
    sql("""
        UPDATE collector.follows SET asked = int4multirange(int4range(since, upper(asked) - 900))
        WHERE point LIKE '%2';
        UPDATE collector.follows SET refused = int4multirange(int4range(upper(asked) - 900, NULL))
        WHERE point LIKE '%4';
        UPDATE collector.watermarks SET recent_valued = recent_held
        WHERE series_id IN (SELECT id FROM collector.series WHERE point LIKE '%6');
    """)
