import { endpointOf } from '../../coordinator/endpoint-of.js';
import { CollectionEndpoint } from '../../coordinator/records/endpoint.js';
import type { DumpsLink } from '../../protocol/link/dumps.js';
import { Loading } from './load.js';
import { save } from './save.js';

export const dumps: DumpsLink = {
  save(collection, request, signal) {
    const { records } = endpointOf(CollectionEndpoint, collection);
    return records.engine.calls.track((stop) => save(records, request, stop), signal);
  },

  load(collection, request, { signal, onProgress }) {
    const { records } = endpointOf(CollectionEndpoint, collection);
    return records.engine.calls.track(
      (stop) => new Loading(records, request, onProgress, stop).run(),
      signal,
    );
  },
};
