-- The cluster's nodes and members. Each member is read by the node given, when a join is shared.
SELECT muster.add_node(name, format('postgres://postgres:%s@%s/postgres', :'password', name))
FROM unnest(ARRAY['node1', 'node2', 'node3']) name;

SELECT muster.add_member(name, format('%1$s://reader:%2$s@%1$s/%3$s', server, :'password', name), node => node)
FROM (VALUES ('clinic_01', 'postgres', 'node1'),
             ('clinic_02', 'postgres', 'node2'),
             ('clinic_03', 'postgres', 'node3'),
             ('clinic_04', 'postgres', 'hub'),
             ('clinic_05', 'mariadb', 'node1'),
             ('clinic_06', 'mariadb', 'node2')) member (name, server, node);

SELECT muster.create_group('clinics', names => 'clinic%');
SELECT muster.import_tables('clinic_01');
ANALYZE clinics.persons, clinics.visits;
