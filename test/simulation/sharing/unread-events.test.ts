// A client that leaves too many events unread is cut off. Its owner lives on, so nothing is in doubt.
import test from 'ava';
import { ownerDied } from '../../../src/sharing/client/buffered-writes.ts';
import { Session } from '../../../src/sharing/owner/session.ts';
import { patch } from './patches.ts';
import { withOneClient } from './recording.ts';

/** Gives a new client, and the owner's replies to it. */
async function joinWithReplies(world, options) {
  const { take } = Session.prototype;
  const sessions = [];
  function takeAndNote(frame) {
    sessions.push(this);
    take.call(this, frame);
  }
  const restore = patch([Session.prototype, { take: takeAndNote }]);
  const client = await world.join(options).finally(restore);
  return { client, replies: sessions.at(-1).replies };
}

function flood(replies) {
  Object.defineProperty(replies, 'isCongested', { value: true, configurable: true });
  for (let event = 0; event <= 100_000; event++) replies.announce('logChanged', 0);
  delete replies.isCongested;
}

test.serial('a write that waits while its client is cut off gets its true outcome', (t) =>
  withOneClient(async (world) => {
    const { client, replies } = await joinWithReplies(world);
    const [items, { clock }] = [await client.store.collection('c'), world.machine];
    let release;
    const validate = (value) => new Promise((resolve) => (release = () => resolve({ value })));
    const slow = await world.main.store.collection('c', { schema: { '~standard': { validate } } });
    const first = slow.insert('first');
    await clock.sleep(50);
    const behind = items.insert('behind it').then(
      () => 'done',
      ({ code }) => code,
    );
    await clock.sleep(50);
    const { socket } = client.keeper;
    flood(replies);
    await clock.sleep(50);
    release();
    await first;
    t.is(await behind, 'done');
    t.deepEqual(await items.search().toArray(), ['first', 'behind it']);
    t.true(socket.destroyed);
  }),
);

test.serial('a client that is being cut off is sent no more events, except of a loss', (t) =>
  withOneClient(async (world) => {
    const { replies } = await joinWithReplies(world);
    flood(replies);
    const { writer } = replies.outbox;
    const { length } = writer;
    replies.announce('logChanged', 0);
    t.is(writer.length, length);
    replies.announce('loss', ownerDied());
    t.not(writer.length, length);
    await world.machine.clock.quiet();
  }),
);
