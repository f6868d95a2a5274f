// The process in which one contender is measured.
const [work, params] = process.argv.slice(2);

process.on('disconnect', () => process.exit(1));

const { measure } = await import(`./work/${work}.js`);
process.send(await measure(JSON.parse(params)), () => process.exit(0));
