import test from 'ava';
import { startScript } from '../support/children.ts';
import { Random } from '../support/random.ts';
import { quickOrAll } from '../support/run-size.ts';
import { collect, openStore, temporaryDirectory } from '../support/stores.ts';

const KILLS = quickOrAll(4, 200);
const PROCESSES = 3;

// Each write has a label of its own, and prints it once it is acknowledged or refused. Each transaction takes the next
// ticket: two owners would give out one ticket twice, and a lost commit would leave a gap.
const writerScript = (name) => `
  import { writeSync } from 'node:fs';
  const store = await open(path, { shared: true, shards: 2 });
  const [keys, log, items] = [await store.keyspace('k'), await store.log('l'), await store.collection('items')];
  const writes = {
    append: (label) => log.append(label).then(() => 0),
    insert: (label) => items.insert({ label }).then(() => 0),
    ticket: (label) => store.transaction(async (tx) => {
      const ticket = ((await tx.use(keys).get('last')) ?? 0) + 1;
      await tx.use(keys).put('last', ticket);
      await tx.use(items).insert({ label, ticket, block: await tx.blocks.write(label) });
      return ticket;
    }, { retries: Infinity }),
  };
  let count = 0;
  for (const [kind, write] of [...Object.entries(writes), ...Object.entries(writes)]) (async () => {
    while (true) {
      const label = kind + '-${name}-' + count++;
      const outcome = await write(label).catch(({ code }) => code);
      writeSync(1, label + ' ' + outcome + '\\n');
      await new Promise((resolve) => setTimeout(resolve, 5));
    }
  })();
`;

test(`${KILLS} kills of a random opener under load lose nothing and double nothing`, async (t) => {
  t.timeout(30 * 60_000);
  const [path, random] = [temporaryDirectory(t), new Random(1)];
  let started = 0;
  const startWriter = () => startScript(t, path, writerScript(started++));
  const writers = Array.from({ length: PROCESSES }, startWriter);
  const outcomes = new Map();
  async function kill({ child, exited }) {
    child.kill('SIGKILL');
    const { signal, errors, lines } = await exited;
    t.deepEqual({ signal, errors }, { signal: 'SIGKILL', errors: '' });
    for (const line of lines) outcomes.set(...line.split(' '));
  }

  for (let kills = 0; kills < KILLS; kills++) {
    // Now and then the next kill falls into a takeover, or into an opening.
    if (random.chance(0.25) && kills > 0)
      await new Promise((resolve) => setTimeout(resolve, random.below(400)));
    else
      await Promise.all(
        writers.map(({ awaitLines, lines }) => awaitLines(lines.length + random.between(7, 30))),
      );
    const place = random.below(PROCESSES);
    await kill(writers[place]);
    writers[place] = startWriter();
  }
  await Promise.all(writers.map(kill));

  const store = await openStore(t, {}, path);
  const records = await (await store.collection('items')).search().toArray();
  const appended = (await collect((await store.log('l')).entries())).map(({ data }) => ({
    label: String(data),
  }));
  const stored = new Map([...records, ...appended].map(({ label, ticket = 0 }) => [label, String(ticket)]));
  t.is(stored.size, records.length + appended.length, 'a write was doubled');
  const certain = [...outcomes].filter(([, outcome]) => outcome !== 'OUTCOME_UNKNOWN');
  t.deepEqual(
    certain.filter(([label, outcome]) => stored.get(label) !== outcome),
    [],
  );

  const tickets = records.filter(({ ticket }) => ticket !== undefined).sort((a, b) => a.ticket - b.ticket);
  t.is(tickets.length, await (await store.keyspace('k')).get('last'));
  t.true(tickets.every(({ ticket }, place) => ticket === place + 1));
  const blocks = await store.blocks.readMany(await collect(store.blocks.keys()));
  t.is(blocks.size, tickets.length);
  t.true(tickets.every(({ label, block }) => String(blocks.get(block)) === label));
  t.true((await store.verify()).ok);
  t.log(
    `${certain.length} writes were acknowledged, and ${outcomes.size - certain.length} had an unknown outcome.`,
  );
});
