// A link shortener that runs unchanged on shardkeep and on Redis. The address is a directory, or redis://<host>:<port>.
//   tsx examples/short-links.ts <address> add <name> <url> [seconds to live]
//   tsx examples/short-links.ts <address> list
import Keyv from 'keyv';
import { storeAt } from './keyv-stores.ts';

const USAGE = 'Usage: short-links.ts <directory | redis://host:port> (add <name> <url> [seconds] | list)';

async function main([address, command, name, url, seconds = '0']: string[]): Promise<void> {
  const isAdd = command === 'add' && url !== undefined && /^\d+$/.test(seconds);
  if (!isAdd && command !== 'list') throw new Error(USAGE);
  const links = new Keyv<string>({ store: storeAt(address), namespace: 'links', throwOnErrors: true });
  try {
    if (isAdd) await links.set(name, url, Number(seconds) * 1000);
    else for await (const [key, target] of links.iterator!(links.namespace)) console.log(key, target);
  } finally {
    await links.disconnect();
  }
}

main(process.argv.slice(2)).catch((error: Error) => {
  console.error(error.message);
  process.exitCode = 1;
});
