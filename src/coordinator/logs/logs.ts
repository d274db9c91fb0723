import { ignore } from '../../protocol/errors.js';
import { checkAgrees, type LogOptions } from '../../protocol/link/logs.js';
import { LogOp } from '../../protocol/logs/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import { checkOpening, type Opening } from '../opening.js';
import { checkFixed, type Catalog } from '../tables/catalog.js';
import { newIdentity } from '../tables/description.js';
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

  /** With an `opening` it gives a new handle, whose options are its own, on the log that may be open already. */
  open(name: string, given: LogOptions, opening?: Opening): Promise<LogEndpoint> {
    return this.#catalog.withName(name, 'log', async (stored: LogDescription | undefined) => {
      checkOpening(name, stored, opening);
      const description = stored ?? (await this.#create(name, given));
      checkFixed(name, 'filePrefix', description.filePrefix, given.filePrefix);
      checkFixed(name, 'filePadding', description.filePadding, given.filePadding);

      const earlier = this.#logs.get(name);
      const same = earlier?.log.named.dropped === false ? earlier : undefined;
      const running = same?.log.closing === undefined ? same : undefined;
      if (running !== undefined && opening === undefined) return checkAgrees(running, given);
      await earlier?.log.closing?.catch(ignore);

      const { filePrefix, filePadding } = description;
      const maxFileSize = given.maxFileSize ?? description.maxFileSize;
      const changed: LogDescription = { ...description, maxFileSize };
      const mayWrite = !this.#engine.options.readOnly && opening?.readOnly !== true;
      if (maxFileSize !== description.maxFileSize && mayWrite) await this.#catalog.save(name, changed);
      const defaults = defaultLogOptions(this.#engine.options);
      const options = { ...defaults, ...given, filePrefix, filePadding, maxFileSize };
      if (running !== undefined) return new LogEndpoint(running.log, options);
      const named = same?.log.named ?? new Named(this.#engine, this.#catalog, name, changed);
      const log = new LogEndpoint(new OpenLog(named), options);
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
      identity: newIdentity(),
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
