import test from 'ava';
import { suitsWindows } from '../../src/protocol/file-trees/ids.ts';

test('suitsWindows refuses devices, streams, wildcards and names that Windows would shorten', (t) => {
  const devices = ['con', 'PRN', 'Aux.txt', 'nul.tar.gz', 'COM1', 'lpt9.log', 'com²'];
  const others = ['a.', 'a ', ...[...'<>:"|?*\x01\x1f'].map((character) => `a${character}b`)];
  t.deepEqual([...devices, ...others].filter(suitsWindows), []);
});

test('suitsWindows accepts names that only resemble those', (t) => {
  const names = ['console', 'icon', 'a.nul', 'com', 'com10', '.git', ' a', 'a b.txt', '文書'];
  t.deepEqual(names.filter(suitsWindows), names);
});
