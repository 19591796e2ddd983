-- The timers of in-band addressing. sessions.lua keeps each such session in "due:SHARD", scored by
-- the time at which it next needs attention.
local BATCH, RETRY = 256, 5000

-- Takes the SMF's N4 address, the time, and fences. Returns some (shard, id)... that are due, and
-- puts them off, so that one which fails neither gets lost nor keeps the others waiting.
function calls.due()
  local address, time, out = arg(), arg(), {}
  while more() and #out < BATCH do
    local shard = fence()
    if shard then
      local key = P .. 'due:' .. shard
      -- UPFs still send to the shard's last owner, so all its sessions are due.
      if r('HGET', P .. 'n4u', shard) ~= address then
        r('HSET', P .. 'n4u', shard, address)
        r('ZUNIONSTORE', key, 1, key, 'WEIGHTS', 0)
      end
      for _, id in ipairs(r('ZRANGEBYSCORE', key, 0, time, 'LIMIT', 0, BATCH / 8)) do
        r('ZADD', key, whole(time + RETRY), id)
        out[#out + 1] = {shard, id}
      end
    end
  end
  return out
end
