import { isDeepStrictEqual } from 'node:util';
import { ignore, systemCode } from '../../protocol/errors.js';
import { checkAgrees, type LogOptions } from '../../protocol/link/logs.js';
import { LogOp } from '../../protocol/logs/operations.js';
import type { Engine } from '../engine/engine.js';
import { Parts } from '../engine/parts.js';
import { checkOpening, type Opening } from '../opening.js';
import type { Resumable } from '../resumption.js';
import { checkFixed, type Catalog } from '../tables/catalog.js';
import { newIdentity, type Description } from '../tables/description.js';
import { Named } from '../tables/named.js';
import { defaultLogOptions, fileSizeFor, type LogDescription } from './description.js';
import { LogEndpoint } from './endpoint.js';
import { OpenLog } from './open-log.js';
import { hasLimit, Retainer } from './retainer.js';

/** Opens a store's logs. A name has one open log at a time, since its buffer and its events are one. */
export class Logs implements Resumable {
  readonly #engine: Engine;
  readonly #catalog: Catalog;
  /** The newest under each name. */
  readonly #logs = new Map<string, LogEndpoint>();
  readonly #retainers = new Map<string, Retainer>();

  constructor(engine: Engine, catalog: Catalog) {
    this.#engine = engine;
    this.#catalog = catalog;
    engine.closeListeners.add(() => {
      for (const retainer of this.#retainers.values()) retainer.rest();
    });
  }

  /** With an `opening` it gives a new handle, whose options are its own, on the log that may be open already. */
  open(name: string, given: LogOptions, opening?: Opening): Promise<LogEndpoint> {
    return this.#catalog.withName(name, 'log', async (stored: LogDescription | undefined) => {
      checkOpening(name, stored, opening);
      const description = stored ?? (await this.#create(name, given));
      checkFixed(name, 'filePrefix', description.filePrefix, given.filePrefix);
      checkFixed(name, 'filePadding', description.filePadding, given.filePadding);

      const earlier = this.#logs.get(name);
      const same = earlier?.log.named.removed === false ? earlier : undefined;
      const running = same?.log.closing === undefined ? same : undefined;
      if (running !== undefined && opening === undefined) return checkAgrees(running, given);
      await earlier?.log.closing?.catch(ignore);

      const retainer = this.#retainerOf(name, description);
      const { filePrefix, filePadding, retention: kept = {} } = description;
      const { maxFileSize = fileSizeFor(description.maxFileSize, given), retention = kept } = given;
      const mayWrite = !this.#engine.options.readOnly && opening?.readOnly !== true;
      const isChanged = maxFileSize !== description.maxFileSize || !isDeepStrictEqual(retention, kept);
      if (isChanged && mayWrite) {
        const changed: LogDescription = { ...description, maxFileSize, retention };
        await this.#save(retainer, changed);
      }
      const defaults = defaultLogOptions(this.#engine.options);
      const options = { ...defaults, ...given, filePrefix, filePadding, maxFileSize, retention };
      const log = new LogEndpoint(running?.log ?? new OpenLog(retainer), options);
      if (running === undefined) this.#logs.set(name, log);
      retainer.look();
      return log;
    });
  }

  /** Applies the retention of a log that nobody may open. */
  async resume(name: string, description: Description): Promise<void> {
    if (description.kind !== 'log' || !hasLimit((description as LogDescription).retention)) return;
    await this.#catalog.withName(name, 'log', (stored: LogDescription | undefined) => {
      if (stored !== undefined) this.#retainerOf(name, stored).look();
      return Promise.resolve();
    });
  }

  /** It is called in the name's turn. A drop that waits for a later turn must still reach what this gives. */
  #retainerOf(name: string, stored: LogDescription): Retainer {
    let retainer = this.#retainers.get(name);
    if (retainer?.named.removed !== false) {
      retainer?.rest();
      retainer = new Retainer(new Named(this.#engine, this.#catalog, name, stored));
      this.#retainers.set(name, retainer);
    }
    retainer.named.description = stored;
    return retainer;
  }

  /** If the outcome is unknown, so is the retention. Then nothing is dropped until the log is opened again. */
  async #save(retainer: Retainer, changed: LogDescription): Promise<void> {
    const { named } = retainer;
    const before = named.description;
    named.description = { ...before, retention: {} };
    try {
      await this.#catalog.save(named.name, changed);
      named.description = changed;
    } catch (error) {
      if (systemCode(error) !== 'OUTCOME_UNKNOWN') named.description = before;
      retainer.look();
      throw error;
    }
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
      ...(hasLimit(given.retention) && { retention: given.retention }),
    };
    const parts = new Parts();
    parts.add(shards[shard], { type: LogOp.Create, log, filePrefix, filePadding });
    await this.#catalog.save(name, description, parts);
    return description;
  }
}
