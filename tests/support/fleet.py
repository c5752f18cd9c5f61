"""Many followed points at once. They have watermarks but no values, which would take minutes."""

_STATEMENTS = """
INSERT INTO collector.sources (name, kind, fingerprint, publication_delay, history, reach)
VALUES ('speed', 'rte-soap', '', 35, 2160, 2160);
INSERT INTO collector.follows (source, point, resolution, since, first_seen, asked)
SELECT 'speed', '17Z' || lpad(n::text, 13, '0'), 1, now - 9000, now - 9000,
       int4multirange(int4range(now - 9000, now))
FROM generate_series(1, {points}) n, collector.to_minute(now()) now;
INSERT INTO collector.labels SELECT point, 'Site ' || right(point, 4) FROM collector.follows;
INSERT INTO collector.series (point, product, resolution)
SELECT point, kind || way, 1 FROM collector.follows,
       unnest(ARRAY['active_', 'reactive_']) kind, unnest(ARRAY['injected', 'withdrawn']) way;
INSERT INTO collector.watermarks (series_id, recent_held, recent_valued, recent_settled)
SELECT id, asked, asked - holes, asked - holes
FROM collector.series JOIN collector.follows USING (point), right(point, 4) digits,
     LATERAL (SELECT coalesce(range_agg(int4range(m, m + 1 + digits::integer / 100)), '{{}}') holes
              FROM generate_series(since + digits::integer, upper(asked) - 60, {hole_every}) m
              WHERE digits::integer % {damaged} = 0) h;
ANALYZE;
"""


def follow(sql, points, damaged=100, hole_every=600):
    """One point in `damaged` has holes, which are longer in the points of higher number."""
    sql(_STATEMENTS.format(points=points, damaged=damaged, hole_every=hole_every))
