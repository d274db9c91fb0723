import { Access } from '../../coordinator/access.js';
import type { Engine } from '../../coordinator/engine/engine.js';
import { KeyQueue } from '../../coordinator/key-queue.js';
import { checkOpening, type Opening } from '../../coordinator/opening.js';
import type { Catalog } from '../../coordinator/tables/catalog.js';
import { newIdentity } from '../../coordinator/tables/description.js';
import { ignore, ShardkeepError } from '../../protocol/errors.js';
import { TREES_FOLDER } from '../../protocol/shard-api.js';
import type { Stop } from '../../protocol/stop.js';
import type { Problem } from '../../protocol/upkeep-api.js';
import type { Survey } from './bulk.js';
import { TreeEndpoint } from './endpoint.js';
import { StepQueue } from './step-queue.js';
import { Territory } from './territory.js';
import type { TreeDescription } from './tree-state.js';
import { Tree } from './tree.js';
import { Turns } from './turns.js';
import { copyForBackup, findProblems, surveyForBackup, type BackupHold } from './upkeep.js';
import { createHash } from 'node:crypto';
import { resolve } from 'node:path';

const justLoad = (): Promise<void> => Promise.resolve();

/** It follows from the name alone, so a tree whose description is lost finds its files again. */
function defaultDirectory(name: string): string {
  const digest = createHash('sha256').update(name).digest('hex').slice(0, 16);
  return `${TREES_FOLDER}/${name.replaceAll(/[^\w-]/g, '_').slice(0, 40)}-${digest}`;
}

/** The file trees of one store. */
export class FileTrees {
  readonly #engine: Engine;
  readonly #catalog: Catalog;
  readonly #steps: StepQueue;
  readonly #territory: Territory;
  readonly #open = new Map<string, Turns>();
  readonly #opening = new KeyQueue<string>();
  /** Changes share it, and a backup has it alone. */
  readonly #gate = new Access();
  #wasRepaired = false;

  constructor(engine: Engine, catalog: Catalog) {
    this.#engine = engine;
    this.#catalog = catalog;
    this.#steps = new StepQueue(engine.runJob);
    this.#territory = new Territory(engine, catalog, this.#steps);
  }

  /** `directory` is absolute. */
  open(name: string, directory: string | undefined, stop: Stop, opening?: Opening): Promise<TreeEndpoint> {
    return this.#opening.run(name, async () => {
      await this.#open.get(name)?.dropping;
      const found = await this.#find(name);
      checkOpening(name, found?.tree.description, opening);
      if (found !== undefined) await this.#reopen(found.tree, directory, stop);
      return new TreeEndpoint(found ?? (await this.#create(name, directory, stop)), this.#territory);
    });
  }

  /** Reports the indexed items that are missing from the disk, or are of another kind there. Changes nothing. */
  async verify(stop: Stop): Promise<Problem[]> {
    const problems: Problem[][] = [];
    for (const turns of await this.#findAll()) {
      const inspecting = turns.inspect(() => findProblems(turns.tree, stop), stop);
      problems.push(
        await inspecting.catch((error: unknown) =>
          turns.tree.dropped ? [] : Promise.reject(error as Error),
        ),
      );
    }
    return problems.flat();
  }

  /** Waits for the changes in flight, and makes new ones wait until `release`. Reads go on. */
  async holdForBackup(stop: Stop): Promise<BackupHold> {
    const release = await this.#gate.hold('exclusive', stop);
    try {
      const surveys: [Tree, Survey][] = [];
      for (const { tree } of await this.#findAll()) {
        // Healing first keeps intents out of the backup, where they would name the same outside directories.
        const survey = await tree.use('read', () => surveyForBackup(tree, stop), stop);
        if (survey !== undefined) surveys.push([tree, survey]);
      }
      const copyTo: BackupHold['copyTo'] = async (destination, onBytes) => {
        for (const [tree, survey] of surveys) await copyForBackup(tree, survey, destination, stop, onBytes);
      };
      return {
        totalBytes: surveys.reduce((total, [, { totalBytes }]) => total + totalBytes, 0),
        copyTo,
        release,
      };
    } catch (error) {
      release();
      throw error;
    }
  }

  /** After a repair: each tree reloads its index before its next call, and puts it right from the disk. */
  invalidate(): void {
    this.#wasRepaired = true;
    for (const { tree } of this.#open.values()) tree.invalidate();
  }

  #find(name: string): Promise<Turns | undefined> {
    return this.#catalog.withName(name, 'fileTree', (stored: TreeDescription | undefined) => {
      if (this.#open.get(name)?.tree.dropped === true) this.#open.delete(name);
      return Promise.resolve(this.#open.get(name) ?? (stored && this.#share(name, stored)));
    });
  }

  async #findAll(): Promise<Turns[]> {
    const found = await Promise.all((await this.#territory.treeNames()).map((name) => this.#find(name)));
    return found.filter((turns) => turns !== undefined);
  }

  #share(name: string, description: TreeDescription): Turns {
    const turns = new Turns(
      new Tree(this.#engine, this.#catalog, this.#steps, name, description),
      this.#gate,
    );
    if (this.#wasRepaired) turns.tree.invalidate();
    this.#open.set(name, turns);
    return turns;
  }

  async #reopen(tree: Tree, directory: string | undefined, stop: Stop): Promise<void> {
    const territory = this.#territory;
    // The store may have been moved or restored into the tree's directory, where a scan could delete it.
    if (!tree.hasDefaultDirectory)
      await territory.checkApartFromEngine(await territory.realPath(tree.directory));
    await tree.use('read', justLoad, stop);
    if (directory === undefined || directory === tree.directory) return;
    if ((await territory.realPath(directory)) === (await territory.realPath(tree.directory))) return;
    const message = `The tree ${JSON.stringify(tree.name)} is in ${tree.directory}, not in ${directory}. Leave the option out, or move the tree with migrate.`;
    throw new ShardkeepError('INCOMPATIBLE', message);
  }

  async #create(name: string, chosen: string | undefined, stop: Stop): Promise<Turns> {
    if (this.#engine.options.readOnly) {
      throw new ShardkeepError(
        'NOT_FOUND',
        `There is no tree ${JSON.stringify(name)}, and the store is read-only.`,
      );
    }
    this.#engine.calls.checkWritable();
    const territory = this.#territory;
    return this.#gate.run('shared', async () => {
      if (chosen === undefined) return this.#adopt(name, defaultDirectory(name), stop);
      const directory = await territory.rememberChosen(chosen);
      return territory.claim(name, await territory.realPath(chosen), () =>
        this.#adopt(name, directory, stop),
      );
    });
  }

  async #adopt(name: string, directory: string, stop: Stop): Promise<Turns> {
    const catalog = this.#catalog;
    const turns = await catalog.withName(name, 'fileTree', async () => {
      // The first shard has the names. If it has stopped, the directory may be another store's by now.
      await (await this.#engine.openFence([this.#engine.shards[0]])).pass(ignore);
      await this.#steps.run('ensureDirectory', { path: resolve(this.#engine.path, directory) });
      const tables = [catalog.newTable(), catalog.newTable()];
      const description: TreeDescription = { kind: 'fileTree', tables, identity: newIdentity(), directory };
      await catalog.save(name, description);
      return this.#share(name, description);
    });
    try {
      await turns.tree.use('change', justLoad, stop);
      return turns;
    } catch (error) {
      // Otherwise the name would stay tied to a directory that cannot be indexed.
      await turns.tree.index.tables.save().catch(ignore);
      await turns.tree.drop().catch(ignore);
      throw error;
    }
  }
}
