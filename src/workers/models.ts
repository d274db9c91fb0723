import { BLOCK_MODEL } from '../protocol/blocks/operations.js';
import { FEED_MODEL } from '../protocol/feeds/queries.js';
import { LOG_MODEL } from '../protocol/logs/operations.js';
import { RECORD_MODEL } from '../protocol/records/operations.js';
import type { ShardSettings } from '../protocol/settings.js';
import { TABLE_MODEL } from '../protocol/tables/operations.js';
import { BlockModel } from './blocks/block-model.js';
import type { BlockStore } from './blocks/block-store.js';
import { FeedHandler } from './feeds/feed-handler.js';
import type { Host } from './host.js';
import { LogModel } from './logs/log-model.js';
import type { LogSet } from './logs/log-set.js';
import { RecordHandler } from './records/record-handler.js';
import { bareState, type ShardState } from './shard/state.js';
import { Format1Tables, FORMAT_1_TABLES } from './tables/format-1.js';
import { TableModel } from './tables/table-model.js';
import type { TableSet } from './tables/table-set.js';

/** A shard's state with its data models. */
export interface FullState extends ShardState {
  blocks: BlockStore;
  tables: TableSet;
  logs: LogSet;
}

export function emptyState(host: Host, settings: ShardSettings): FullState {
  const state = bareState(host, settings);
  const { directory, models } = state;
  const blocks = new BlockModel(directory, settings, host.tuning);
  const tables = new TableModel(directory, host);
  const logs = new LogModel(directory, host.tuning);
  models.byId.set(BLOCK_MODEL, blocks).set(TABLE_MODEL, tables).set(LOG_MODEL, logs);
  models.handlers.set(RECORD_MODEL, new RecordHandler(tables));
  models.handlers.set(FEED_MODEL, new FeedHandler(tables.tables, host.tuning));
  models.readers.set(FORMAT_1_TABLES, new Format1Tables(tables.tables));
  return { ...state, blocks: blocks.store, tables: tables.tables, logs: logs.logs };
}
