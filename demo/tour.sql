-- Four statements make one set of tables of six databases.
CREATE EXTENSION muster;
SELECT muster.discover(:'fleet', databases => 'clinic%');
SELECT muster.create_group('clinics', names => 'clinic%') \g /dev/null
SELECT muster.import_tables('clinic_01');

-- clinic_06 runs older software. A mapping says, in plain SQL, how it yields visits.
SELECT muster.map('visits', 'clinic_06', $$
    SELECT id, patient AS person_id, starts::date AS day, lower(code) AS diagnosis,
           (cents / 100.0)::numeric(8,2) AS cost
    FROM appointments $$) \g /dev/null

-- How else do the clinics differ? A wider id does no harm, but a renamed column would fail queries.
SELECT * FROM muster.drift('clinics');

-- One statement cures it, and check() finds nothing left that would fail a query.
SELECT muster.map_column('persons', 'clinic_04', 'passport', 'passport_no') \g /dev/null
SELECT * FROM muster.check('clinics');

-- _member says where a row is from.
SELECT _member, count(*), sum(cost) FROM clinics.visits GROUP BY 1 ORDER BY 1;

-- One lookup asks every clinic's index at once.
SELECT * FROM clinics.persons WHERE passport = 400123;

-- A join on _member runs inside each clinic, and so does most of the aggregate.
PREPARE report AS
SELECT diagnosis, count(*), round(avg(cost), 2) AS average
FROM clinics.visits v JOIN clinics.persons p ON p._member = v._member AND p.id = v.person_id
WHERE born < '1960-01-01' GROUP BY 1 ORDER BY 1;
EXECUTE report;
SELECT member, state, rows, bytes FROM muster.last_query ORDER BY 1;
EXPLAIN (COSTS OFF) EXECUTE report \g (format=unaligned tuples_only=on)

-- The hub's own tables join in too: their keys travel to the clinics.
CREATE TABLE recalls AS SELECT * FROM (VALUES (100007, 'batch 12'), (600900, 'batch 31')) r(passport, vaccine);
ANALYZE recalls;
SELECT _member, name, vaccine FROM recalls JOIN clinics.persons USING (passport) ORDER BY 1;

-- A condition on _member leaves the other clinics alone, and each of the rest sends only its top three.
EXPLAIN (COSTS OFF)
SELECT day, cost FROM clinics.visits WHERE _member IN ('clinic_02', 'clinic_06') ORDER BY cost DESC LIMIT 3 \g (format=unaligned tuples_only=on)
