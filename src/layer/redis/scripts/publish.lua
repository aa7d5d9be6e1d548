local function publish(topic, message)
  redis.call('PUBLISH', topic, message)
end
