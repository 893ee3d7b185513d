-- A store of format 1, as sqlite3's ".dump" gives it, with the two numbers of
-- its header. Users have such stores, so this file never changes.
PRAGMA application_id = 1751215222;
PRAGMA user_version = 1;
CREATE TABLE tail (
  backend TEXT NOT NULL,
  address TEXT NOT NULL,
  port INTEGER NOT NULL CHECK (port BETWEEN 1 AND 4294967040),
  vlan INTEGER NOT NULL CHECK (vlan BETWEEN 1 AND 4094),
  name TEXT NOT NULL,
  absent_since INTEGER CHECK (absent_since BETWEEN 1 AND 1e12),
  PRIMARY KEY (backend, address),
  UNIQUE (backend, port),
  UNIQUE (backend, vlan)
) STRICT;
INSERT INTO tail VALUES('pon','fe:ff:ff:ff:ff:ff',4294967040,4094,'',4102444800);
INSERT INTO tail VALUES('pon','0a:00:00:00:00:01',1,1,'EPON0/1:1',NULL);
INSERT INTO tail VALUES('câble','0a:00:00:00:00:01',1,1,'it''s "15" bytes',NULL);
