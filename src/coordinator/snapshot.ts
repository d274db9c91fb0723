import type { CollectionLink } from '../protocol/link/collections.js';
import type { KeyReads, KeyspaceLink } from '../protocol/link/keyspaces.js';
import type { SnapshotLink } from '../protocol/link/link.js';
import type { RecordReads } from '../protocol/link/record-reads.js';
import { endpointOf } from './endpoint-of.js';
import type { Engine } from './engine/engine.js';
import { CollectionEndpoint } from './records/endpoint.js';
import { RecordsAt } from './records/reads.js';
import { KeyedTable } from './tables/keyed-table.js';
import { Moment } from './tables/moment.js';

export class SnapshotEndpoint implements SnapshotLink {
  readonly #engine: Engine;
  readonly #moment: Moment;
  readonly #takenAt = Date.now();

  constructor(engine: Engine) {
    this.#engine = engine;
    this.#moment = Moment.open(engine.shards);
  }

  keys(keyspace: KeyspaceLink): KeyReads {
    const table = endpointOf(KeyedTable, keyspace);
    table.checkIn(this.#engine, this.#moment.id);
    return table.readsAt(this.#moment.id);
  }

  records(collection: CollectionLink): RecordReads {
    const { records } = endpointOf(CollectionEndpoint, collection);
    records.checkIn(this.#engine, this.#moment.id);
    return new RecordsAt(records, this.#moment.id, this.#takenAt);
  }

  close(): void {
    this.#moment.close();
  }
}
