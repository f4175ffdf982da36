-- A "record" column is the whole item, as package record encodes it. The other columns
-- follow from it. They are there for the indexes and for people, who may read but not write.

CREATE TABLE devices (
    id           text COLLATE "C" PRIMARY KEY,
    organisation text NOT NULL,
    profile      text NOT NULL,
    model        text NOT NULL,
    firmware     text NOT NULL,
    standing     text NOT NULL,
    trouble      text NOT NULL,
    host         text NOT NULL, -- empty once it is retired
    expires_at   timestamptz,
    last_seen    timestamptz,
    review_at    timestamptz,
    record       bytea NOT NULL
) WITH (fillfactor = 60, autovacuum_vacuum_scale_factor = 0.05);
CREATE INDEX devices_by_host ON devices (host, id) WHERE host <> '';
CREATE INDEX devices_due ON devices (review_at, id) WHERE review_at IS NOT NULL;

CREATE TABLE device_uids (
    uid    bytea,
    device text COLLATE "C",
    owns   boolean NOT NULL,
    PRIMARY KEY (uid, device)
);
CREATE UNIQUE INDEX device_uids_owned ON device_uids (uid) WHERE owns;

CREATE TABLE device_exceptions (
    exception text,
    device    text COLLATE "C",
    PRIMARY KEY (exception, device)
);

CREATE TABLE jobs (
    id           text COLLATE "C" PRIMARY KEY,
    device       text COLLATE "C" NOT NULL,
    organisation text NOT NULL,
    kind         text NOT NULL,
    state        text NOT NULL,
    reason       text NOT NULL,
    evidence     text NOT NULL,
    campaign     text NOT NULL,
    created_at   timestamptz,
    ended_at     timestamptz,
    lane         bytea,
    due_at       timestamptz,
    record       bytea NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.02);
CREATE INDEX jobs_by_device ON jobs (device, id);
CREATE INDEX jobs_due ON jobs (lane, due_at, id) WHERE due_at IS NOT NULL;

CREATE TABLE certificates (
    id           text COLLATE "C" PRIMARY KEY,
    serial       text COLLATE "C" NOT NULL,
    device       text COLLATE "C" NOT NULL,
    organisation text NOT NULL,
    issuer       text NOT NULL, -- empty for another CA's
    shard        bigint NOT NULL,
    state        text NOT NULL,
    not_after    timestamptz,
    revoked_at   timestamptz,
    record       bytea NOT NULL
);
CREATE INDEX certificates_by_serial ON certificates (serial, id);
CREATE INDEX certificates_by_device ON certificates (device, id);
CREATE INDEX certificates_revoked ON certificates (issuer, shard, id) WHERE revoked_at IS NOT NULL;

CREATE TABLE events (
    device text COLLATE "C",
    id     text COLLATE "C",
    at     timestamptz,
    number bigint NOT NULL,
    record bytea NOT NULL,
    PRIMARY KEY (device, id)
);

CREATE TABLE crls (
    issuer     text,
    shard      bigint,
    version    bigint NOT NULL DEFAULT 0, -- rises with each revocation
    built      bigint NOT NULL DEFAULT 0, -- the version that the CRL has
    number     bigint NOT NULL DEFAULT 0,
    refresh_at timestamptz,
    record     bytea,
    PRIMARY KEY (issuer, shard)
);

CREATE TABLE counters (
    organisation text,
    grp          text,
    name         text,
    value        bigint NOT NULL,
    PRIMARY KEY (organisation, grp, name)
) WITH (fillfactor = 30);

CREATE TABLE shelves (
    shelf    text,
    key      text,
    document text NOT NULL, -- JSON
    PRIMARY KEY (shelf, key)
);

CREATE TABLE blobs (
    kind   text,
    sha256 text,
    chunk  bigint,
    data   bytea NOT NULL,
    PRIMARY KEY (kind, sha256, chunk)
);

CREATE TABLE audit_records (
    number bigint PRIMARY KEY,
    record text NOT NULL -- JSON, byte for byte as it is sealed
);

CREATE TABLE audit_hashes (
    index bigint PRIMARY KEY,
    hash  bytea NOT NULL
);

-- Each of these has one row.
CREATE TABLE audit_size (size bigint NOT NULL);
CREATE TABLE audit_tree (oldest bigint NOT NULL, sealed bigint NOT NULL, checkpoint bytea);
CREATE TABLE leader (node text NOT NULL, until timestamptz NOT NULL);
INSERT INTO audit_size VALUES (0);
INSERT INTO audit_tree VALUES (0, 0, NULL);
INSERT INTO leader VALUES ('', '-infinity');
