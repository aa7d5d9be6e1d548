-- Has a group keep a history under these limits, and reads a page of it from after a position.
-- Returns {head, cost, {{position, the position before it, message}, ...}}.
local topic = KEYS[1]
local after, page_count, room = ARGV[5], ARGV[6], tonumber(ARGV[7])

local now = clock()
local history = load_history(topic)
if not history then
  history = {epoch = tostring(now), offset = 0, server = incarnation(), bytes = 0, new = true}
  if redis.call('EXISTS', topic .. ':events') == 1 then redis.call('DEL', topic .. ':events') end
end
history.max_count, history.max_age = tonumber(ARGV[1]), tonumber(ARGV[2])
history.max_bytes, history.ttl = tonumber(ARGV[3]), ARGV[4]
local cost, page = save_history(topic, history, now), {}

if after ~= '' and after ~= head_of(history) then
  for _, entry in ipairs(redis.call('XRANGE', topic .. ':events', '(' .. after, '+', 'COUNT', page_count)) do
    if room <= 0 then break end
    local position, previous_epoch, message = entry[1], entry[2][2], entry[2][6]
    page[#page + 1] = {position, previous_epoch .. '-' .. (string.match(position, '%d+$') - 1), message}
    room = room - #message
  end
end
return {head_of(history), cost, page}
