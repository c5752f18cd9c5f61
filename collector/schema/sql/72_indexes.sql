-- Meters' indexes and tariff parameters.

CREATE OR REPLACE VIEW metering.indexes AS
SELECT point, read_at, quantity, direction, calendar, nullif(time_class, '') AS time_class,
       value, unit, quality, source, received_at
FROM collector.indexes WHERE NOT superseded;

COMMENT ON VIEW metering.indexes IS
    'Each reading of each of a meter''s registers, once. Where files differ, the later one wins.';
COMMENT ON COLUMN metering.indexes.point IS 'The PRM.';
COMMENT ON COLUMN metering.indexes.read_at IS 'When the meter was read, to the second.';
COMMENT ON COLUMN metering.indexes.quantity IS
    'active_energy, reactive_energy, inductive_energy, capacitive_energy, peak_power, '
    'quadratic_overrun, overrun_energy, overrun_time or running_time.';
COMMENT ON COLUMN metering.indexes.direction IS 'withdrawn or injected.';
COMMENT ON COLUMN metering.indexes.calendar IS
    'distributor, supplier or total. Each counts the same energy, so never add two calendars.';
COMMENT ON COLUMN metering.indexes.time_class IS 'Enedis''s code, such as HPH. NULL for a total.';
COMMENT ON COLUMN metering.indexes.value IS 'What the register showed, in unit.';
COMMENT ON COLUMN metering.indexes.unit IS 'kWh, kvarh, kVA, kW or min.';
COMMENT ON COLUMN metering.indexes.quality IS 'A04, or A05 where Enedis doubts the reading.';
COMMENT ON COLUMN metering.indexes.source IS 'The source that first brought this value, or import.';
COMMENT ON COLUMN metering.indexes.received_at IS 'When this value was first stored.';

CREATE OR REPLACE VIEW metering.tariff_parameters AS
SELECT point, read_at, name, value, source, received_at
FROM collector.tariff_parameters WHERE NOT superseded;

COMMENT ON VIEW metering.tariff_parameters IS
    'The tariff parameters in IFJ documents, as the mapping names them. The later file wins.';
COMMENT ON COLUMN metering.tariff_parameters.point IS 'The PRM.';
COMMENT ON COLUMN metering.tariff_parameters.read_at IS 'When the meter was read, to the second.';
COMMENT ON COLUMN metering.tariff_parameters.name IS 'The parameter.';
COMMENT ON COLUMN metering.tariff_parameters.value IS 'Its text, or its JSON if it is not text.';
COMMENT ON COLUMN metering.tariff_parameters.source IS
    'The source that first brought this value, or import.';
COMMENT ON COLUMN metering.tariff_parameters.received_at IS 'When this value was first stored.';
