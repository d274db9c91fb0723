import test from 'ava';
import { findCommitted } from '../../src/coordinator/engine/in-doubt.ts';
import { ByteReader } from '../../src/protocol/byte-reader.ts';
import { ByteWriter } from '../../src/protocol/byte-writer.ts';
import { MAX_SHARDS } from '../../src/protocol/limits.ts';
import { MAX_COUNTER } from '../../src/workers/shard/bounds.ts';
import { Ledger } from '../../src/workers/shard/ledger.ts';
import { groupBytes, SECTOR_BYTES } from '../../src/workers/wal/format.ts';
import { readRecord, RECORD_OVERHEAD_BYTES, RecordType, writeRecord } from '../../src/workers/wal/records.ts';

// Transaction 9 as format 1 logged it, with shard 2 deciding.
const OLD_PREPARE = '02' + '0900000000000000' + '02' + '01000000aa';
const OLD_DECISION = '03' + '0900000000000000' + '01000000bb';
const OLD_OUTCOME = '04' + '0900000000000000' + '0500000000000000';

function bytesOf(records) {
  const writer = new ByteWriter();
  for (const record of records) writeRecord(writer, record);
  return writer.take();
}

function replayed(bytes) {
  const ledger = new Ledger(3);
  for (const reader = new ByteReader(bytes); !reader.done;) ledger.record(readRecord(reader));
  return ledger;
}

const ledgerOf = (hex) => replayed(Buffer.from(hex, 'hex'));
const commitsOn = (ledgers) =>
  findCommitted(ledgers.map((ledger) => ledger.describe('wal', 7))).map((committed) => committed.has(9));

test('prepares of format 1 commit only by their decision, after a checkpoint has carried them too', (t) => {
  for (const carry of [(ledger) => ledger, (ledger) => replayed(bytesOf(ledger.carriedRecords()))]) {
    const settle = (...logs) => commitsOn(logs.map(ledgerOf).map(carry));
    t.deepEqual(settle(OLD_PREPARE, OLD_PREPARE, ''), [false, false, false]);
    t.deepEqual(settle(OLD_PREPARE, OLD_PREPARE, OLD_DECISION), [true, true, false]);
  }
});

test("an outcome of format 1 applies its prepare, and vouches for the decider's group", (t) => {
  const ledger = ledgerOf(OLD_PREPARE);
  const effects = ledger.record(readRecord(new ByteReader(Buffer.from(OLD_OUTCOME, 'hex'))));
  t.deepEqual([effects.toString('hex'), ledger.witnessedGroups], ['aa', [0, 0, 5]]);
});

test('the records of a batch on the most shards fit the space that is reserved for them', (t) => {
  const peers = Array.from({ length: MAX_SHARDS - 1 }, (_, index) => index + 1);
  const prepare = { type: RecordType.Prepare, transaction: MAX_COUNTER, peers, effects: Buffer.alloc(0) };
  const outcome = {
    type: RecordType.Committed,
    transaction: MAX_COUNTER,
    groups: peers.map(() => MAX_COUNTER),
  };
  t.is(bytesOf([prepare]).length, RECORD_OVERHEAD_BYTES);
  t.is(groupBytes(bytesOf([outcome]).length), SECTOR_BYTES);
});
