import test from 'ava';
import { Watch } from '../../../src/coordinator/tables/watches.ts';
import { BufferedWrites } from '../../../src/sharing/client/buffered-writes.ts';
import { RemoteLog } from '../../../src/sharing/client/log.ts';
import { PendingCalls } from '../../../src/sharing/client/pending-calls.ts';
import { Handles } from '../../../src/sharing/owner/handles.ts';
import { Owner } from '../../../src/sharing/owner/owner.ts';
import { ServedSnapshot } from '../../../src/sharing/owner/scopes.ts';
import { Session } from '../../../src/sharing/owner/session.ts';
import { runSharedHistory } from './history.ts';
import { patch } from './patches.ts';
import { bufferedScene, commitScene, DEATHS, flush, HANDOVER } from './scenes.ts';
import { checkSharedSerialOrder } from './serial-order.ts';
import { sweepShared } from './sweep.ts';

const { suspend } = PendingCalls.prototype;
const nothing = () => {};
const RESENDS = [
  PendingCalls,
  {
    suspend(ending) {
      for (const call of this.all) if (['write', 'queued', 'append'].includes(call.kind)) call.kind = 'read';
      suspend.call(this, ending);
    },
  },
];

const sweep = (scene, victim) => () => sweepShared({ ...scene, upset: DEATHS[victim], stride: 3 });
const seeds = (run) => async () => {
  for (let seed = 1; seed <= 20; seed++) await run(seed, 20);
};

/** Each has the class and the methods that bring the bug in, the check, and what that must say. */
const BUGS = {
  'a sweep finds a write that is sent again after a death': [
    RESENDS,
    sweep(commitScene('an update'), 'the owner'),
    /lost, doubled or split: an update is done/,
  ],
  'a history finds a write that is sent again after a death': [
    RESENDS,
    seeds(runSharedHistory),
    /doubled|never written|was lost|was split/,
  ],
  'the search for a serial order finds a write that is sent again after a death': [
    RESENDS,
    seeds(checkSharedSerialOrder),
    /has no serial order/,
  ],
  'the search for a serial order finds a phantom among clients': [
    [Watch, { note: nothing }],
    seeds(checkSharedSerialOrder),
    /has no serial order/,
  ],
  "a sweep finds a dead client's transaction that is not released": [
    [Handles, { releaseAll: async () => {} }],
    sweep(commitScene('a transaction'), 'the caller'),
    /is left over/,
  ],
  'a history finds a snapshot that is not released': [
    [ServedSnapshot, { release: nothing }],
    seeds(runSharedHistory),
    /a snapshot is left over/,
  ],
  'a sweep finds an owner that answers a client under sync without a sync': [
    [Owner, { sync: async () => {} }],
    sweep({ ...commitScene('a write of a block'), durabilities: ['buffered', 'sync', 'sync'] }, 'the owner'),
    /lost, doubled or split: a write of a block is done/,
  ],
  'a sweep finds a flush that keeps quiet about a loss': [
    [BufferedWrites, { lose: nothing }],
    sweep(bufferedScene(flush), 'the owner'),
    /an acknowledged write of 100 was lost/,
  ],
  'a history finds a follower that does not go on under the next owner': [
    [RemoteLog, { onSessionEnd: nothing }],
    seeds(runSharedHistory),
    /a follower has missed an item/,
  ],
  'a sweep finds a call that never ends': [
    [Session, { bidFarewell: async () => {}, disconnect: nothing }],
    () => sweepShared({ ...HANDOVER, upset: nothing }),
    /a call hangs/,
  ],
};

for (const [title, [[{ prototype }, standIns], check, message]] of Object.entries(BUGS)) {
  test.serial(title, async (t) => {
    t.teardown(patch([prototype, standIns]));
    await t.throwsAsync(check, { message });
  });
}
