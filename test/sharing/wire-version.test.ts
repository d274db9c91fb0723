import test from 'ava';
import { createHash } from 'node:crypto';
import { EVENT_NAMES } from '../../src/sharing/wire/events.ts';
import { ToClient, ToOwner, WIRE_VERSION } from '../../src/sharing/wire/messages.ts';
import { METHODS } from '../../src/sharing/wire/methods.ts';

/** Add a line for a new version. Two releases with one version would take each other's calls for others. */
const DIGESTS = { 1: '616901589855ceae' };

test('the numbers of the messages, methods and events change only with the version', (t) => {
  const methods = METHODS.map(({ area, name, kind }) => [area, name, kind]);
  const hash = createHash('sha256').update(JSON.stringify([ToOwner, ToClient, methods, EVENT_NAMES]));
  t.is(hash.digest('hex').slice(0, 16), DIGESTS[WIRE_VERSION]);
});
