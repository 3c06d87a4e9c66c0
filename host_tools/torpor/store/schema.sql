-- Version 3. docs/reference/database.md explains the columns. A time_s is Unix time.
-- upgrade.py adds to an older file what it lacks, so a new column goes last, and needs a default.

CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

CREATE TABLE layouts (
    hash INTEGER PRIMARY KEY,  -- the node's 16 bits, plus a multiple of 65536 where those collide
    fields TEXT NOT NULL,
    -- Since version 3.
    traits TEXT
);

CREATE TABLE node_layouts (  -- all that a node has been given, by a fleet file or by an update
    node INTEGER NOT NULL,
    layout INTEGER NOT NULL,
    program INTEGER NOT NULL,  -- a version that is known to have it, or 0
    PRIMARY KEY (node, layout, program)
) WITHOUT ROWID;

CREATE TABLE gateways (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    in_fleet INTEGER NOT NULL DEFAULT 1,
    frequency_hz INTEGER,
    spreading_factor INTEGER,
    wifi INTEGER NOT NULL DEFAULT 0,
    boot INTEGER,  -- its newest; NULL until it has been heard
    policy TEXT,
    timer TEXT,
    port TEXT,
    connected INTEGER NOT NULL DEFAULT 0,
    waiting_events INTEGER NOT NULL DEFAULT 0,
    store TEXT,
    next_number INTEGER NOT NULL DEFAULT 0,
    network TEXT,
    first_known INTEGER  -- in a store that is new to us, until its status tells what lies before
);

CREATE TABLE nodes (
    address INTEGER PRIMARY KEY,
    -- From the fleet file and the plan; NULL for an address that has no name yet.
    name TEXT,
    in_fleet INTEGER NOT NULL DEFAULT 0,
    board TEXT,
    weight REAL,
    battery_c REAL,
    lifetime_s REAL,
    idle_current_a REAL,
    joining_sleep_s REAL,
    layout INTEGER,
    planned_peak_age_s REAL,
    planned_mean_age_s REAL,
    planned_lifetime_s REAL,
    -- Kept up with every event, so that showing a network never scans its readings.
    last_reading INTEGER,
    last_report INTEGER,
    delivered INTEGER NOT NULL DEFAULT 0,
    settling INTEGER NOT NULL DEFAULT 0,
    scheduled INTEGER NOT NULL DEFAULT 1,
    recent_count INTEGER NOT NULL DEFAULT 0,
    recent_peak_age_s REAL NOT NULL DEFAULT 0,
    recent_predicted_s REAL NOT NULL DEFAULT 0,
    -- Since version 2.
    group_name TEXT,
    low_mv INTEGER,
    recent_sums TEXT,
    last_partial INTEGER,
    last_details INTEGER,
    one_way INTEGER NOT NULL DEFAULT 0,
    -- Since version 3.
    limits TEXT,
    mains INTEGER NOT NULL DEFAULT 0,
    home_gateway INTEGER NOT NULL DEFAULT 1,
    gateway INTEGER,  -- that heard it last
    fresh INTEGER,  -- its readings that are not late; NULL in an older file until they are counted
    late INTEGER NOT NULL DEFAULT 0,
    waiting INTEGER NOT NULL DEFAULT 0,
    history TEXT,
    run TEXT,
    restored INTEGER  -- in a backup, until its settings are known again: the id of the last gap
);

CREATE TABLE boots (
    id INTEGER PRIMARY KEY,
    token TEXT NOT NULL UNIQUE,
    started_s REAL NOT NULL,
    uptime_ms INTEGER NOT NULL DEFAULT 0,
    complete_ms INTEGER NOT NULL DEFAULT 0,
    next_seq INTEGER NOT NULL DEFAULT 0,
    unbroken_seq INTEGER NOT NULL DEFAULT 0,
    gateway INTEGER NOT NULL DEFAULT 1,
    undated INTEGER NOT NULL DEFAULT 0
);

CREATE TABLE readings (
    id INTEGER PRIMARY KEY,
    boot INTEGER NOT NULL,
    seq INTEGER NOT NULL,
    node INTEGER NOT NULL,
    time_s REAL NOT NULL,
    uptime_ms INTEGER NOT NULL,
    delay_ms INTEGER NOT NULL,
    counter INTEGER NOT NULL,
    layout INTEGER,
    raw TEXT NOT NULL,
    rssi_dbm NUMERIC NOT NULL,
    snr_db NUMERIC NOT NULL,
    interval_ms INTEGER,
    peak_age_ms INTEGER,
    predicted_peak_age_s REAL,
    partial INTEGER NOT NULL DEFAULT 0,
    urgent INTEGER NOT NULL DEFAULT 0,
    -- Since version 3.
    late INTEGER NOT NULL DEFAULT 0,
    undated INTEGER NOT NULL DEFAULT 0,
    session INTEGER,
    sent TEXT,
    UNIQUE (boot, seq)
);
CREATE INDEX readings_of_node ON readings (node, time_s);
CREATE INDEX readings_of_session ON readings (node, session, counter) WHERE session IS NOT NULL;

CREATE TABLE late_parts (  -- late readings that wait for the one which dates them
    id INTEGER PRIMARY KEY,
    boot INTEGER NOT NULL,
    time_s REAL NOT NULL,
    undated INTEGER NOT NULL,
    event TEXT NOT NULL,
    node INTEGER NOT NULL,
    session INTEGER,
    anchor INTEGER,
    lacks_clock INTEGER NOT NULL,  -- how fast that clock runs is not known yet
    is_stored INTEGER NOT NULL  -- meanwhile, by the node's clock alone
);

CREATE TABLE held (  -- readings whose layout is still to be settled
    reading INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    run INTEGER,
    hash INTEGER
);
CREATE INDEX held_of_node ON held (node);

CREATE TABLE rewrites (  -- readings whose layout or values have changed since they were stored
    id INTEGER PRIMARY KEY,
    reading INTEGER NOT NULL,
    settled INTEGER NOT NULL
);
CREATE INDEX rewrites_of_reading ON rewrites (reading);

CREATE TABLE losses (  -- readings that a node or a gateway has given up
    id INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    time_s REAL NOT NULL,
    thinned INTEGER NOT NULL,
    lost INTEGER NOT NULL
);
CREATE INDEX losses_of_node ON losses (node, time_s);

CREATE TABLE reports (
    id INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    time_s REAL NOT NULL,
    weight REAL NOT NULL,
    budget_hz REAL NOT NULL,
    wake_ratio REAL NOT NULL,
    duty_hz REAL NOT NULL,
    remaining_mc INTEGER NOT NULL,
    age_s INTEGER NOT NULL,
    lifetime_s INTEGER NOT NULL,
    battery_mv INTEGER NOT NULL,
    cold_starts INTEGER NOT NULL,
    reset_cause INTEGER NOT NULL,
    faults INTEGER NOT NULL,
    last_fault INTEGER NOT NULL,
    layout INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    blind_us INTEGER NOT NULL,
    unanswered_percent INTEGER NOT NULL,
    delivered INTEGER NOT NULL,
    era INTEGER NOT NULL,
    drain_a REAL,
    drain_error_a REAL,
    least_drain_a REAL
);
CREATE INDEX reports_of_node ON reports (node, time_s);
CREATE INDEX reports_of_era ON reports (node, era, age_s);

CREATE TABLE schedules (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    epoch INTEGER NOT NULL,
    x REAL NOT NULL,
    beta REAL NOT NULL,
    eps REAL NOT NULL,
    exchange_us INTEGER NOT NULL,
    feedback_every INTEGER NOT NULL,
    nodes INTEGER NOT NULL,
    gateway INTEGER NOT NULL DEFAULT 1
);
CREATE INDEX schedules_of_gateway ON schedules (gateway);

CREATE TABLE channel (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    boot INTEGER NOT NULL,
    uptime_ms INTEGER NOT NULL,
    received INTEGER NOT NULL,
    damaged INTEGER NOT NULL,
    rejected INTEGER NOT NULL,
    withheld INTEGER NOT NULL,
    late INTEGER NOT NULL,
    faults INTEGER NOT NULL,
    busy_ms INTEGER NOT NULL,
    sent_ms INTEGER NOT NULL,
    gateway INTEGER NOT NULL DEFAULT 1
);
CREATE INDEX channel_by_time ON channel (time_s);
CREATE INDEX channel_of_gateway ON channel (gateway, time_s);

CREATE TABLE gaps (
    id INTEGER PRIMARY KEY,
    start_s REAL NOT NULL,
    time_s REAL NOT NULL,
    lost_events INTEGER,
    after_boot INTEGER,
    gateway INTEGER NOT NULL DEFAULT 1,
    first_number INTEGER,
    end_number INTEGER
);

CREATE TABLE journal (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    kind TEXT NOT NULL,
    node INTEGER,
    message TEXT NOT NULL
);

CREATE TABLE overrides (
    node INTEGER PRIMARY KEY,
    revision INTEGER NOT NULL,
    weight REAL,
    lifetime_s INTEGER,
    retired INTEGER NOT NULL,
    queued_boot INTEGER,
    battery_mv INTEGER,
    changes TEXT
);

CREATE TABLE phases (
    id INTEGER PRIMARY KEY,
    time_s REAL NOT NULL,
    policy TEXT NOT NULL,
    timer TEXT NOT NULL
);

CREATE TABLE details (
    id INTEGER PRIMARY KEY,
    node INTEGER NOT NULL,
    time_s REAL NOT NULL,
    policy TEXT NOT NULL,
    timer TEXT NOT NULL,
    numbers TEXT NOT NULL
);

CREATE TABLE corrections (
    id INTEGER PRIMARY KEY,
    made_s REAL NOT NULL,
    shift_s REAL NOT NULL,
    after_ids TEXT NOT NULL,
    last_ids TEXT NOT NULL
);

CREATE TABLE transfers (  -- each node's last update by radio
    node INTEGER PRIMARY KEY,
    base INTEGER NOT NULL,
    generation INTEGER NOT NULL,
    parcel BLOB NOT NULL,
    place INTEGER NOT NULL,
    progress TEXT NOT NULL,
    sent_bytes INTEGER NOT NULL,
    reason TEXT NOT NULL,
    -- Since version 3.
    steps TEXT NOT NULL DEFAULT '',
    kind TEXT NOT NULL DEFAULT '',
    patience_s REAL NOT NULL DEFAULT 7200
);

CREATE TABLE virtual_programs (  -- a real network keeps its programs beside the key file
    node INTEGER NOT NULL,
    generation INTEGER NOT NULL,
    edition BLOB NOT NULL,
    PRIMARY KEY (node, generation)
);

CREATE VIEW measurements AS
SELECT
    nodes.name AS node,
    CASE WHEN NOT undated THEN readings.time_s - readings.delay_ms / 1000.0 END AS sampled_s,
    json_extract(field.value, '$.name') AS field,
    json_extract(readings.raw, '$[' || field.key || ']')
        / CAST('1e' || json_extract(field.value, '$.decimals') AS REAL) AS value,
    json_extract(field.value, '$.unit') AS unit
FROM readings
JOIN nodes ON nodes.address = readings.node
JOIN layouts ON layouts.hash = coalesce(readings.layout, nodes.layout)
JOIN json_each(layouts.fields) AS field
WHERE json_array_length(readings.raw) = json_array_length(layouts.fields)
    AND NOT (readings.partial AND json_extract(readings.raw, '$[' || field.key || ']') IS NULL);
