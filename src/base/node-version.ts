// Stops on a Node that is too old, with words that say so. Each entry imports this file first.
// URL.parse is the newest feature in use. Node 21 and 22.0 lack it, though their numbers are higher.
if (!Object.getOwnPropertyNames(URL).includes('parse')) {
  const needed = parseInt(process.versions.node) > 20 ? '22.1' : '20.19';
  throw new Error(`backdial needs Node.js ${needed} or later, and this is ${process.version}`);
}

export {};
