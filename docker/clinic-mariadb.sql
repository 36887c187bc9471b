-- One clinic's database on MariaDB, with the tables of demo/clinic.sql. @number is which.

CREATE TABLE persons (id int PRIMARY KEY, passport bigint UNIQUE, name text, born date);
CREATE TABLE visits (id int PRIMARY KEY, person_id int, day date, diagnosis text, cost decimal(8,2), KEY (person_id));

INSERT INTO persons
SELECT seq, @number * 100000 + seq, ELT(1 + seq % 3, 'Hana Ito', 'Ivo Novák', 'Jo Meyer'),
       DATE '1940-01-01' + INTERVAL seq * 7919 % 29000 DAY
FROM seq_1_to_2000;

INSERT INTO visits
SELECT seq, 1 + noise % 2000, DATE '2025-01-01' + INTERVAL noise DIV 7 % 365 DAY,
       ELT(1 + noise DIV 11 % 4, 'asthma', 'check-up', 'flu', 'migraine'), 20 + noise DIV 13 % 30000 / 100
FROM (SELECT seq, CRC32(seq * 10 + @number) AS noise FROM seq_1_to_10000) noisy;
