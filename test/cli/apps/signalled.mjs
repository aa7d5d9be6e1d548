/** Gets SIGTERM in the middle of its own start-up. */
export default async function app(scope, receive, send) {
  if (scope.type !== "lifespan") return;
  await receive();
  process.kill(process.pid, "SIGTERM");
  await send({ type: "lifespan.startup.complete" });
  await receive();
  console.error("the shutdown hook ran");
  await send({ type: "lifespan.shutdown.complete" });
}
