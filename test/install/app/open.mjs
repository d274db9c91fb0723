// Prints why the store does not open. It has no top-level await, so it can be bundled as CommonJS too.
import { open } from 'shardkeep';

open('data-opened', { shards: 1 }).then(
  () => console.log('open'),
  (error) => console.log(error.code, error.message.split('\n')[0]),
);
