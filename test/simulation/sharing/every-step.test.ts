import test from 'ava';
import { quickOrAll, STRIDE } from '../../support/run-size.ts';
import { COMMITS } from './commits.ts';
import { bufferedScene, commitScene, DEATHS, flush, HANDOVER, TAKEOVER } from './scenes.ts';
import { sweepShared } from './sweep.ts';

/** A commit has few steps. */
const SHORT_STRIDE = quickOrAll(7, 1);

/** Requires that the sweep has met these outcomes, so that it cannot pass by missing the work. */
function testSweep(title, outcomes, sweep) {
  test.serial(title, async (t) => {
    const results = await sweepShared({ stride: SHORT_STRIDE, ...sweep });
    t.log(`${results.length} steps`);
    for (const outcome of outcomes) t.true(results.flat().includes(outcome), `nothing was ${outcome}`);
  });
}

for (const name of Object.keys(COMMITS)) {
  for (const victim of ['the owner', 'the caller']) {
    testSweep(`${name} happens once or not at all if ${victim} dies at any step`, ['done', 'unknown'], {
      ...commitScene(name),
      upset: DEATHS[victim],
    });
  }
}

for (const name of ['a write of a block', 'an append', 'an update']) {
  testSweep(`${name} under sync outlasts an owner that buffers and dies at any step`, ['done', 'unknown'], {
    ...commitScene(name),
    durabilities: ['buffered', 'sync', 'sync'],
    upset: DEATHS['the owner'],
  });
}

for (const [name, scene, victims] of [
  ['handover', HANDOVER, ['the owner', 'the next owner', 'the caller']],
  ['takeover', TAKEOVER, ['the next owner', 'the caller']],
]) {
  for (const victim of victims) {
    testSweep(`commits keep their promises if ${victim} dies at any step of a ${name}`, ['done', 'unknown'], {
      ...scene,
      upset: DEATHS[victim],
      stride: STRIDE,
    });
  }
}

testSweep('a flush fails unless all is durable if the owner dies at any step', ['flushed', 'in doubt'], {
  ...bufferedScene(flush),
  upset: DEATHS['the owner'],
});

testSweep('a flush at any step of a takeover reports the buffered writes that may be lost', ['in doubt'], {
  ...bufferedScene(DEATHS['the owner']),
  upset: flush,
  stride: STRIDE,
});

testSweep('a flush at any step of a handover succeeds, and its writes outlast the next death', ['flushed'], {
  ...bufferedScene((world, { owner }) => world.closeClient(owner)),
  stride: STRIDE,
  upset: async (world, cast) => {
    const outcome = await flush(world, cast);
    world.killClient(world.machine.host ?? cast.other, true);
    return outcome;
  },
});
