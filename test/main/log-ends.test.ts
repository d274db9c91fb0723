import test from 'ava';
import { borrowStore } from '../support/borrowed-store.ts';
import { collect, KIB, MIB } from '../support/stores.ts';

const texts = async (entries) => (await collect(entries)).map(({ data }) => String(data));

async function logOf(t, items, options = {}) {
  const log = await (await borrowStore(t)).log('events', options);
  log.enableOverwrite();
  return { log, locations: await Promise.all(items.map((item) => log.append(item))) };
}

test.serial('a log reads backwards across pages, files and large items', async (t) => {
  const items = Array.from({ length: 6000 }, (_, number) =>
    number % 1500 === 700 ? String(number).padEnd(MIB + 5, '.') : String(number),
  );
  const { log, locations } = await logOf(t, items, { maxFileSize: 1500 * KIB });
  t.true((await texts(log.entries({ reverse: true }))).join() === items.toReversed().join());
  t.deepEqual(await texts(log.entries({ reverse: true, after: locations[3] })), ['2', '1', '0']);
  t.deepEqual(await texts(log.entries({ reverse: true, after: locations[0] })), []);
});

test.serial('a backward read gives nothing that is appended or cut off once it has begun', async (t) => {
  const { log } = await logOf(t, ['a', 'b', 'c', 'd', 'e']);
  const entries = log.entries({ reverse: true })[Symbol.asyncIterator]();
  t.is(String((await entries.next()).value.data), 'e');
  await log.rtrim(0, 2);
  await log.append('x');
  t.deepEqual(await texts(entries), ['b', 'a']);
});

for (const items of [[], ['old', 'older']]) {
  test.serial(
    `after 'end' skips the ${items.length} items that are there at the call, and no later one`,
    async (t) => {
      const { log } = await logOf(t, items, { maxFileSize: 6 });
      const [follower, replay] = [log.entries({ after: 'end', follow: true }), log.entries({ after: 'end' })];
      await Promise.all([log.append('first'), log.append('second')]);
      t.deepEqual(await texts(replay), ['first', 'second']);
      const followed = texts(follower);
      await log.append('third');
      await log.close();
      t.deepEqual(await followed, ['first', 'second', 'third']);
    },
  );
}

test.serial('a follower from the end goes back to a cut that comes before its first step', async (t) => {
  const { log } = await logOf(t, ['kept', 'removed']);
  const entries = log.entries({ after: 'end' });
  await log.rtrim(0, 4);
  await log.append('new');
  t.deepEqual(await texts(entries), ['new']);
});

test.serial('options that contradict each other are refused', async (t) => {
  const { log } = await logOf(t, ['a']);
  for (const [options, message] of [
    [{ reverse: true, follow: true }, /follow must be false with reverse/],
    [{ reverse: true, after: 'end' }, /left out to start at the end/],
    [{ after: 'start' }, /"end", got "start"/],
    [{ reverse: 1 }, /reverse/],
  ])
    await t.throwsAsync(collect(log.entries(options)), { code: 'INVALID_ARGUMENT', message });
});
