-- A run store of format 1. Later versions must still read it: never regenerate it.
PRAGMA application_id = 1734700898;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE runs (
    model TEXT NOT NULL,
    key TEXT NOT NULL,
    answered INTEGER NOT NULL,
    summary TEXT NOT NULL,
    arrays BLOB NOT NULL,
    checksum INTEGER NOT NULL
);
INSERT INTO "runs" VALUES('6d744cd1c68a4629ff4b184ba140acbd','e163f8cb0f7067a7fc78ca859a77f849',1,'{"inputs":{"x":1.5},"outcome":"VALUES","outputs":{"y":3.0},"message":"","notes":[],"seconds":0.024934213000051386,"accident":false,"fields":{},"profiles":{}}',X'',3767616504);
INSERT INTO "runs" VALUES('6d744cd1c68a4629ff4b184ba140acbd','3e6357a56fbae74413051d518261f4b7',1,'{"inputs":{"x":6.0},"outcome":"COLLAPSE","outputs":{"y":12.0},"message":"The function signalled a collapse.","notes":[],"seconds":0.00023732199997539283,"accident":false,"fields":{},"profiles":{}}',X'',2302535055);
INSERT INTO "runs" VALUES('00000000000000000000000000000000','11111111111111111111111111111111',0,'{"inputs":{"x":2.0},"outcome":"NO_ANSWER","outputs":{},"message":"no licence","notes":[],"seconds":0.25,"accident":true,"fields":{},"profiles":{}}',X'',2492951812);
INSERT INTO "runs" VALUES('00000000000000000000000000000000','22222222222222222222222222222222',1,'{"inputs":{"x":3.0},"outcome":"VALUES","outputs":{"y":1.0},"message":"","notes":["Adjusted."],"seconds":12.5,"accident":false,"fields":{"su":2},"profiles":{"deflection":2}}',X'000000000000E03F000000000000F4BF000000000000000000000000000024407B14AE47E17A843F0000000000000000',2210876544);
COMMIT;
