-- on db2
CREATE DATABASE shop_01; CREATE DATABASE blog;
CREATE TABLE blog.`Sales 24` (`no` int, cents int);
-- on hub
SELECT muster.create_table('orders', 'id int, total numeric');
