import test from 'ava';
import fc from 'fast-check';
import { RunAllocator } from '../../src/workers/chunks/run-allocator.ts';

function unitsOf(extents) {
  const units = [];
  for (let index = 0; index < extents.length; index += 2) {
    for (let offset = 0; offset < extents[index + 1]; offset++) units.push(extents[index] + offset);
  }
  return units;
}

test('no unit is handed out twice, and the end moves only when none is free', (t) => {
  const step = fc.record({
    count: fc.oneof(fc.nat(3), fc.nat(70), fc.nat(1500)),
    release: fc.option(fc.nat(), { freq: 2 }),
  });
  const property = fc.property(fc.array(step, { maxLength: 60, size: 'max' }), (steps) => {
    const allocator = new RunAllocator();
    const held = [];
    const used = new Set();
    for (const { count, release } of steps) {
      if (release !== null && held.length > 0) {
        const [extents] = held.splice(release % held.length, 1);
        allocator.release(extents);
        for (const unit of unitsOf(extents)) used.delete(unit);
      } else {
        const expectedEnd = Math.max(allocator.end, used.size + count);
        const expectedUsed = used.size + count;
        held.push(allocator.allocate(count));
        for (const unit of unitsOf(held.at(-1))) used.add(unit);
        if (used.size !== expectedUsed || allocator.end !== expectedEnd) return false;
      }
      if (allocator.freeCount !== allocator.end - used.size) return false;
    }
    const rebuilt = new RunAllocator();
    if (!held.toReversed().every((extents) => rebuilt.take(extents))) return false;
    const expected = [...used].sort((a, b) => a - b).join();
    return (
      unitsOf(allocator.usedRuns([])).join() === expected && unitsOf(rebuilt.usedRuns([])).join() === expected
    );
  });
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 200 }));
});

test('freed neighbours coalesce, and a run that fits whole is preferred to scraps', (t) => {
  const allocator = new RunAllocator();
  allocator.allocate(100);
  allocator.release([1, 1, 30, 10, 45, 5, 40, 5]);
  t.deepEqual(allocator.allocate(20), [30, 20]);
  t.deepEqual(allocator.allocate(3), [1, 1, 100, 2]);
});

test('a double release and an overlapping take are caught', (t) => {
  const allocator = new RunAllocator();
  t.true(allocator.take([10, 10]));
  t.false(allocator.take([19, 5]));
  t.throws(() => allocator.release([5, 1]), { message: /twice/ });
});
