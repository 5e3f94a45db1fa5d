-- An administrator may have made the schema, for a role that is not allowed to.
DO $$ BEGIN
    IF to_regnamespace('latentd') IS NULL THEN
        CREATE SCHEMA latentd;
    END IF;
END $$;

CREATE TABLE schema_version (version bigint NOT NULL);
INSERT INTO schema_version VALUES (0);

-- A row for each running process. Its id is also the process's block of versions.
CREATE TABLE nodes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    committed bigint NOT NULL DEFAULT 0, -- the last attempt that was applied
    fence bigint NOT NULL DEFAULT 0      -- attempts up to this one may no longer be
) WITH (fillfactor = 10);

-- Pages are left half empty so that a new version stays on its page and touches no index.
CREATE TABLE names (
    key text COLLATE "C" PRIMARY KEY,
    version bigint NOT NULL,
    body bigint NOT NULL, -- the owner of its parts
    body_size bigint NOT NULL,
    trimmed bigint NOT NULL DEFAULT 0, -- the log has no chunk below this
    rewritten timestamptz NOT NULL DEFAULT now(),
    summary bytea NOT NULL,
    lease_holder bigint,
    lease_expiry timestamptz,
    lease_note bytea
) WITH (fillfactor = 50);

CREATE TABLE parts (
    owner bigint,
    number bigint,
    crc bigint NOT NULL,
    bytes bytea NOT NULL,
    PRIMARY KEY (owner, number)
);

-- Bodies that belong to no name: being staged, or waiting to be swept.
CREATE TABLE loose (
    owner bigint PRIMARY KEY,
    node bigint NOT NULL,
    since timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE log (
    last bigint NOT NULL,
    crc bigint NOT NULL,
    key text COLLATE "C" NOT NULL,
    bytes bytea NOT NULL
);
CREATE INDEX ON log (key, last);

CREATE TABLE receipts (
    key bytea PRIMARY KEY,
    made timestamptz NOT NULL DEFAULT now(),
    answer bytea NOT NULL
);
CREATE INDEX ON receipts (made);

-- Doubles do not compress.
ALTER TABLE parts ALTER bytes SET STORAGE EXTERNAL;
ALTER TABLE log ALTER bytes SET STORAGE EXTERNAL;

CREATE FUNCTION milliseconds(count bigint) RETURNS interval
    LANGUAGE sql IMMUTABLE RETURN count * interval '1 millisecond';

-- Gives a name's body up. One of several parts takes long to delete, and is left to the sweep.
CREATE FUNCTION body_discard(this_node bigint, this_key text) RETURNS void LANGUAGE plpgsql AS $$
DECLARE
    old_owner bigint := (SELECT body FROM names WHERE key = this_key);
BEGIN
    IF EXISTS (SELECT FROM parts WHERE owner = old_owner AND number = 1) THEN
        INSERT INTO loose VALUES (old_owner, this_node);
    ELSE
        DELETE FROM parts WHERE owner = old_owner;
    END IF;
END $$;

-- Stores a small body, or with NULL bytes adopts a staged one.
CREATE FUNCTION body_adopt(new_owner bigint, size bigint, new_crc bigint, new_bytes bytea)
RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    IF new_bytes IS NOT NULL THEN
        INSERT INTO parts VALUES (new_owner, 0, new_crc, new_bytes);
        RETURN;
    END IF;
    DELETE FROM loose WHERE owner = new_owner;
    IF size IS DISTINCT FROM (SELECT sum(length(bytes)) FROM parts WHERE owner = new_owner) THEN
        RAISE 'a staged body was swept before its commit';
    END IF;
END $$;

-- Deletes the chunks below a position, or with NULL all. Starting from `trimmed` skips the index
-- entries of those deleted earlier, which stay until the next vacuum.
CREATE FUNCTION log_trim(this_key text, before bigint) RETURNS void LANGUAGE plpgsql AS $$
BEGIN
    WITH gone AS (
        DELETE FROM log
        WHERE key = this_key AND last >= (SELECT trimmed FROM names WHERE key = this_key)
            AND last < coalesce(before, 9223372036854775807)
        RETURNING last
    )
    UPDATE names SET trimmed = CASE WHEN before IS NULL THEN 0 ELSE reached END
    FROM (SELECT max(last) FROM gone) AS trim (reached)
    WHERE key = this_key AND (before IS NULL OR reached IS NOT NULL);
END $$;

-- Moves each name from one version to another, or else none, and returns which. BETWEEN stands for
-- = so that a plan made while the table was tiny cannot scan all of it.
CREATE FUNCTION versions_swap(keys text[], olds bigint[], news bigint[])
RETURNS boolean LANGUAGE plpgsql AS $$
DECLARE
    moved bigint;
BEGIN
    UPDATE names SET version = new FROM unnest(keys, olds, news) AS swap (k, old, new)
    WHERE key BETWEEN k AND k AND version = old;
    GET DIAGNOSTICS moved = ROW_COUNT;
    IF moved < cardinality(keys) THEN
        RAISE no_data_found;
    END IF;
    RETURN true;
EXCEPTION WHEN no_data_found THEN
    RETURN false;
END $$;

-- Commits a group in one call, so that no lock is held while the server waits for a node.
--
-- The arrays are the columns of small tables. `assumed` has a version for each of `keys`, then 1 or
-- 0 for each of `free_keys`, as that receipt exists or not. If all are right the rest is applied.
-- If not, nothing is, and the rows returned give the truth. Attempt 0 only checks, without locks.
CREATE FUNCTION group_commit(
    this_node bigint, attempt bigint, receipt_life bigint,
    keys text[], free_keys bytea[], assumed bigint[],
    trim_keys text[], trim_positions bigint[],
    append_keys text[], append_versions bigint[],
    rewrite_keys text[], rewrite_olds bigint[], rewrite_versions bigint[], summaries bytea[],
    body_owners bigint[], body_sizes bigint[], body_crcs bigint[], bodies bytea[],
    chunk_keys text[], chunk_lasts bigint[], chunk_crcs bigint[], chunks bytea[],
    receipt_keys bytea[], answers bytea[],
    notices text[]
) RETURNS SETOF bigint LANGUAGE plpgsql AS $$
DECLARE
    horizon timestamptz := now() - milliseconds(receipt_life);
    swapped boolean := false;
    stored bigint[];
    r record;
BEGIN
    -- Most groups only append. Updating their rows locks them too, which saves a pass.
    IF append_keys = keys AND free_keys = '{}' THEN
        swapped := versions_swap(keys, assumed, append_versions);
    END IF;
    IF swapped THEN
        stored := assumed;
    ELSIF attempt = 0 THEN
        stored := ARRAY(
            SELECT coalesce((SELECT version FROM names WHERE key = k), 0) FROM unnest(keys) k);
    ELSE
        stored := ARRAY(
            SELECT coalesce((SELECT version FROM names WHERE key = k FOR NO KEY UPDATE), 0)
            FROM unnest(keys) k);
    END IF;
    IF free_keys <> '{}' THEN
        stored := stored || ARRAY(
            SELECT (SELECT count(*) FROM receipts WHERE key = k AND made > horizon)
            FROM unnest(free_keys) k);
    END IF;
    IF stored <> assumed THEN
        RETURN QUERY SELECT unnest(stored);
    END IF;
    IF stored <> assumed OR attempt = 0 THEN
        RETURN;
    END IF;

    UPDATE nodes SET committed = attempt WHERE id = this_node AND fence < attempt;
    IF NOT FOUND THEN
        RAISE 'this commit was given up by its node';
    END IF;

    IF trim_keys <> '{}' THEN
        PERFORM log_trim(k, before) FROM unnest(trim_keys, trim_positions) AS t (k, before);
    END IF;

    IF NOT swapped THEN
        UPDATE names SET version = v FROM unnest(append_keys, append_versions) AS a (k, v)
        WHERE key BETWEEN k AND k;
    END IF;

    IF rewrite_keys <> '{}' THEN
        FOR r IN SELECT * FROM unnest(rewrite_keys, rewrite_olds, rewrite_versions, summaries,
                                      body_owners, body_sizes, body_crcs, bodies)
            AS t (key, old, version, summary, owner, size, crc, bytes)
        LOOP
            IF r.owner IS NOT NULL AND r.old <> 0 THEN
                PERFORM body_discard(this_node, r.key);
            END IF;
            IF r.size > 0 THEN
                PERFORM body_adopt(r.owner, r.size, r.crc, r.bytes);
            END IF;
            IF r.version = 0 THEN
                DELETE FROM names WHERE key = r.key;
            ELSIF r.old = 0 THEN
                INSERT INTO names (key, version, body, body_size, summary)
                VALUES (r.key, r.version, r.owner, r.size, r.summary);
            ELSE
                UPDATE names SET version = r.version, rewritten = now(),
                    body = coalesce(r.owner, body), body_size = coalesce(r.size, body_size),
                    summary = coalesce(r.summary, summary),
                    lease_holder = NULL, lease_expiry = NULL, lease_note = NULL
                WHERE key = r.key;
            END IF;
        END LOOP;
    END IF;

    INSERT INTO log SELECT * FROM unnest(chunk_lasts, chunk_crcs, chunk_keys, chunks);

    -- A key that another node has just taken is a unique violation, and the group is tried again.
    IF receipt_keys <> '{}' THEN
        DELETE FROM receipts
        WHERE key = ANY (receipt_keys) AND (made <= horizon OR key <> ALL (free_keys));
        INSERT INTO receipts (key, answer) SELECT * FROM unnest(receipt_keys, answers);
    END IF;

    PERFORM pg_notify('latentd', notice) FROM unnest(notices) notice;
END $$;
