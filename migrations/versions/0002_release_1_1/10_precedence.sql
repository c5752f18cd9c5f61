-- A reworked curve outranks a raw one. A replay marks the curves that 1.0 stored.

ALTER TABLE collector.claims ADD reworked boolean NOT NULL DEFAULT false;
ALTER TABLE collector.overruled ADD reworked boolean NOT NULL DEFAULT false;
