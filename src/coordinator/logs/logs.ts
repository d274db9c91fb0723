import { ignore, ShardkeepError } from '../../protocol/errors.js';
import type { LogOptions } from '../../protocol/link/logs.js';
import { LogOp } from '../../protocol/logs/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import { checkFixed, type Catalog } from '../tables/catalog.js';
import { Named } from '../tables/named.js';
import { defaultLogOptions, type LogDescription } from './description.js';
import { LogEndpoint } from './endpoint.js';
import { OpenLog } from './open-log.js';

/** Opens a store's logs. A name has one open log at a time, since its buffer and its events are one. */
export class Logs {
  readonly #engine: Engine;
  readonly #catalog: Catalog;
  /** The newest under each name. */
  readonly #logs = new Map<string, LogEndpoint>();

  constructor(engine: Engine, catalog: Catalog) {
    this.#engine = engine;
    this.#catalog = catalog;
  }

  open(name: string, given: LogOptions): Promise<LogEndpoint> {
    return this.#catalog.withName(name, 'log', async (stored: LogDescription | undefined) => {
      const description = stored ?? (await this.#create(name, given));
      checkFixed(name, 'filePrefix', description.filePrefix, given.filePrefix);
      checkFixed(name, 'filePadding', description.filePadding, given.filePadding);

      const earlier = this.#logs.get(name);
      const state = earlier?.log;
      const isSame = earlier !== undefined && state?.named.dropped === false;
      if (isSame && state.closing === undefined) return checkAgrees(earlier, given);
      await state?.closing?.catch(ignore);

      const { filePrefix, filePadding } = description;
      const maxFileSize = given.maxFileSize ?? description.maxFileSize;
      const changed: LogDescription = { ...description, maxFileSize };
      if (maxFileSize !== description.maxFileSize && !this.#engine.options.readOnly)
        await this.#catalog.save(name, changed);
      const named = isSame ? state.named : new Named(this.#engine, this.#catalog, name, changed);
      const defaults = defaultLogOptions(this.#engine.options);
      const log = new LogEndpoint(
        new OpenLog(named, { ...defaults, ...given, filePrefix, filePadding, maxFileSize }),
      );
      this.#logs.set(name, log);
      return log;
    });
  }

  /** Logs go round the shards in turn. */
  async #create(name: string, given: LogOptions): Promise<LogDescription> {
    const { shards, options } = this.#engine;
    const { maxFileSize, filePrefix, filePadding } = { ...defaultLogOptions(options), ...given };
    const log = this.#catalog.newTable();
    const shard = log % shards.length;
    const description: LogDescription = {
      kind: 'log',
      tables: [log],
      shard,
      maxFileSize,
      filePrefix,
      filePadding,
    };
    const parts = new Parts();
    parts.add(shards[shard], { type: LogOp.Create, log, filePrefix, filePadding });
    await this.#catalog.save(name, description, parts);
    return description;
  }
}

/** One caller must not weaken what another relies on. */
function checkAgrees(log: LogEndpoint, given: LogOptions): LogEndpoint {
  for (const [option, value] of Object.entries(given)) {
    const inForce = log.options[option as keyof LogOptions];
    if (value === inForce) continue;
    const message = `The log ${JSON.stringify(log.name)} is open with ${option} ${inForce}, not ${String(value)}. Close it first, or leave the option out.`;
    throw new ShardkeepError('INCOMPATIBLE', message);
  }
  return log;
}
