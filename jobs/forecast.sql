-- The whole job as one query, from pings to forecasts.
--   throng sql --format csv jobs/forecast.sql
-- It gives the `forecasts` of jobs/demo.toml. docs/sql.md says where a query and a job part ways.
WITH counts AS (
    SELECT
        s2_cell(lat, lon, 14) AS cell,
        date_bin(INTERVAL '15 minutes', time) AS bin_start,
        count(DISTINCT agent) AS count
    FROM pings('demo/pings')
    GROUP BY cell, bin_start
)
SELECT * FROM forecast('counts', bin => '15m') ORDER BY cell, bin_start;
