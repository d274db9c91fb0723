// The sockets in a shared store's directory, by which its openers find the owner. No name is ever used twice.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { ignore, systemCode } from '../../protocol/errors.js';
import { WATCH_MS } from './acquire-lock.js';
import type { HeldDirectory } from './disk.js';
import { holdDirectory, identify, reach } from './held-directories.js';
import { ifSettable } from './new-entries.js';
import { MAX_SOCKET_PATH_BYTES, probe } from './sockets.js';

const SOCKET = /^\.shardkeep-[0-9a-f]{16}\.link$/;
/** The private folder in which a socket is made. */
const NURSERY = /^\.shardkeep-[0-9a-f]{16}\.new$/;
const LONGEST_NAME = '/.shardkeep-0123456789abcdef.new/s';

/** A store's directory, under a name that is short enough for a socket's address. */
export class MeetingPlace {
  readonly path: string;
  /** It leads to the directory, in any thread of the process, until the last user lets go. */
  readonly route: string;
  readonly #held: HeldDirectory;
  /** A private folder with a link to the directory, where the system has no shorter name for that. */
  readonly #detour: string | undefined;
  #users = 1;

  constructor(path: string) {
    this.path = path;
    this.#held = holdDirectory({ path });
    this.route = reach(path, (found) => found);
    if (Buffer.byteLength(this.route + LONGEST_NAME) <= MAX_SOCKET_PATH_BYTES) return;
    this.#detour = fs.mkdtempSync('/tmp/shardkeep-');
    this.route = join(this.#detour, 'store');
    fs.symlinkSync(path, this.route);
  }

  /** The address of a socket that someone listens on, and that this user may connect to. */
  async findLive(except?: MeetingSocket): Promise<string | undefined> {
    for (const address of this.#list(SOCKET))
      if (address !== except?.address && (await probe(address)) === 'live') return address;
    return undefined;
  }

  /** `undefined` if an owner has cleared it away half made. */
  async listen(onConnection: (socket: net.Socket) => void): Promise<MeetingSocket | undefined> {
    const socket = new MeetingSocket(this, onConnection);
    this.#users++;
    try {
      await socket.open();
      return socket;
    } catch (error) {
      socket.close();
      if (systemCode(error) === 'ENOENT' && identify(this.path)?.id === this.#held.known.id) return undefined;
      throw Object.assign(error as Error, {
        message: (error as Error).message.replaceAll(this.route, this.path),
      });
    }
  }

  /** For the owner. What it cannot remove is in nobody's way. */
  async removeDead(): Promise<void> {
    for (const address of this.#list(SOCKET))
      if ((await probe(address).catch(ignore)) === 'dead') await fs.promises.unlink(address).catch(ignore);
    for (const nursery of this.#list(NURSERY)) removeNursery(nursery);
  }

  release(): void {
    if (--this.#users > 0) return;
    this.#held.release();
    if (this.#detour !== undefined) fs.rmSync(this.#detour, { recursive: true, force: true });
  }

  #list(pattern: RegExp): string[] {
    const names = fs.readdirSync(this.route).filter((name) => pattern.test(name));
    return names.sort().map((name) => join(this.route, name));
  }
}

export class MeetingSocket {
  address = '';
  readonly #place: MeetingPlace;
  readonly #onConnection: (socket: net.Socket) => void;
  #server: net.Server | undefined;
  #watch: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(place: MeetingPlace, onConnection: (socket: net.Socket) => void) {
    this.#place = place;
    this.#onConnection = onConnection;
  }

  /** It is made where nobody else can reach it, and moved into place once it listens and has its permissions. */
  async open(): Promise<void> {
    const { route } = this.#place;
    const stem = join(route, `.shardkeep-${randomBytes(8).toString('hex')}`);
    const [nursery, address] = [`${stem}.new`, `${stem}.link`];
    const made = join(nursery, 's');
    const server = net.createServer(this.#onConnection);
    fs.mkdirSync(nursery, 0o700);
    try {
      await once(server.listen({ path: made, exclusive: true }), 'listening');
      openToWriters(made, fs.statSync(route));
      fs.renameSync(made, address);
    } catch (error) {
      server.close();
      // libuv reports a folder that has gone as one that may not be written to.
      fs.statSync(nursery);
      throw error;
    } finally {
      removeNursery(nursery);
    }
    this.#server?.close();
    // A caller that cannot be accepted, for lack of descriptors, tries again.
    [this.#server, this.address] = [server.on('error', ignore), address];
    if (this.#isClosed) this.#remove();
  }

  /** Makes it again if it is deleted, though not at once: someone may be deleting the whole directory. */
  keepInPlace(): void {
    let rounds = 0;
    this.#watch = setInterval(() => {
      rounds = fs.existsSync(this.address) ? 0 : rounds + 1;
      if (rounds % 3 === 2) this.open().catch(ignore);
    }, WATCH_MS);
  }

  /** The connections that it has accepted go on. */
  close(): void {
    if (this.#isClosed) return;
    this.#isClosed = true;
    clearInterval(this.#watch);
    this.#remove();
    this.#place.release();
  }

  #remove(): void {
    if (this.#server !== undefined) quietly(() => fs.unlinkSync(this.address));
    this.#server?.close();
  }
}

/** Connecting takes the right to write to the socket, which goes to those who have it for the directory. */
function openToWriters(socket: string, { uid, gid, mode }: fs.Stats): void {
  ifSettable(() => fs.lchownSync(socket, process.geteuid?.() === 0 ? uid : -1, gid));
  const hasGroup = fs.lstatSync(socket).gid === gid;
  // The directory's group may be forbidden what all others may do.
  const others = hasGroup ? mode & 0o022 : (mode & 0o022) === 0o022 ? 0o022 : 0;
  fs.chmodSync(socket, 0o600 | others);
}

function removeNursery(path: string): void {
  if (fs.lstatSync(path, { throwIfNoEntry: false })?.isDirectory() !== true) return;
  quietly(() => fs.unlinkSync(join(path, 's')));
  quietly(() => fs.rmdirSync(path));
}

function quietly(remove: () => void): void {
  try {
    remove();
  } catch {
    // It has gone, or is another user's.
  }
}
