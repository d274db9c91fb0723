import test from 'ava';

/** Whether `open` gives a client of a store that another process owns. The full run tries test/main both ways. */
export const AS_CLIENT = process.env.TEST_AS_CLIENT === '1';

/** Declares a serial test of what holds only for a store that is not shared. */
export const unsharedTest = AS_CLIENT ? test.serial.skip : test.serial;
