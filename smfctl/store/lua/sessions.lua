-- Sessions, with everything that must change at the same instant as they do.
shares_reads = true

-- Each step of a write takes three arguments. A check returns a refusal or nothing; effects run
-- only when every check has passed.
local checks, effects = {}, {}

function checks.new(session, home)
  if r('HEXISTS', P .. 'sessions:' .. home, session.id) == 1 or
      r('HEXISTS', P .. 'homes', session.id) == 1 then
    return refuse('EXISTS', 'the session exists')
  end
end

function checks.network(_, version)
  if (once('network', 'HGET', P .. 'meta', 'network') or '0') ~= version then
    return refuse('FENCED', 'the network has just changed')
  end
end

function checks.member(_, group, gpsi)
  if r('SISMEMBER', P .. 'members:' .. group, gpsi) == 0 then
    return refuse('REFUSED', gpsi .. ' is not a member of group "' .. group .. '"')
  end
end

function checks.seid(_, seid)
  if r('HEXISTS', P .. 'seids', seid) == 1 then
    return refuse('FENCED', 'the SEID is in use')
  end
end

function checks.unheld(_, space, address)
  if is_held(space, address) then
    return refuse('TAKEN', 'its address is live in a session that the store has lost')
  end
end

function checks.take(session, space, address)
  local suspect = once('suspect', 'SRANDMEMBER', P .. 'suspect')
  if suspect then
    return refuse('AWAY', 'the store has lost data, and no address is given out until UPF "' ..
      suspect .. '" has been searched for live ones, or removed')
  end
  local holder = r('HGET', P .. 'addresses:' .. space, address)
  if not holder and is_held(space, address) then
    holder = '?'
    set_address(space, address, holder)
  end
  if holder and holder ~= session.id then
    return refuse('TAKEN', holder == '?' and 'a session that the store has lost' or holder)
  end
end

function checks.vlan(_, dnn, vlan)
  local holder = r('HGET', P .. 'vlans:' .. dnn, vlan)
  return holder and refuse('TAKEN', holder)
end

function effects.vlan(session, dnn, vlan)
  r('HSET', P .. 'vlans:' .. dnn, vlan, session.id)
end

function effects.drop_vlan(_, dnn, vlan)
  r('HDEL', P .. 'vlans:' .. dnn, vlan)
end

function effects.take(session, space, address, smf)
  local owner = set_address(space, address, session.id).owner
  session.block_moved = session.block_moved or owner ~= smf
end

function effects.free(session, space, address)
  if r('HGET', P .. 'addresses:' .. space, address) == session.id then
    set_address(space, address, nil, true)
  end
end

function effects.seid(session, seid)
  r('HSET', P .. 'seids', seid, session.id)
end

effects.adopt_seid = effects.seid

function effects.drop_seid(session, seid)
  if r('HGET', P .. 'seids', seid) == session.id then
    r('HDEL', P .. 'seids', seid)
  end
end

function effects.home(session)
  r('HSET', P .. 'homes', session.id, session.shard)
end

function effects.drop_home(session)
  r('HDEL', P .. 'homes', session.id)
end

function effects.count(_, kind, name, change)
  count(kind .. ':' .. name, change)
end

function effects.dirty(session, is_dirty)
  r(is_dirty == '1' and 'SADD' or 'SREM', P .. 'dirty:' .. session.shard, session.id)
end

function effects.due(session, time)
  if time == '' then
    r('ZREM', P .. 'due:' .. session.shard, session.id)
  else
    r('ZADD', P .. 'due:' .. session.shard, time, session.id)
  end
end

function effects.event(_, event)
  publish('event', event)
end

local function run_steps(actions, session)
  for at = position + 1, last, 4 do
    local action = actions[ARGV[at]]
    local refusal = action and action(session, ARGV[at + 1], ARGV[at + 2], ARGV[at + 3])
    if refusal then
      return refusal
    end
  end
end

-- Takes a fence, an id, its record (empty to delete it) and steps.
-- Returns a mark, and 1 if an address came from a block that another SMF now owns.
function calls.write()
  local session = {shard = fence(), id = arg()}
  local record = arg()
  local refusal = not session.shard and fenced() or run_steps(checks, session)
  if refusal then
    return refusal
  end
  if record == '' then
    r('HDEL', P .. 'sessions:' .. session.shard, session.id)
  else
    r('HSET', P .. 'sessions:' .. session.shard, session.id, record)
  end
  run_steps(effects, session)
  local result = mark()
  result[3] = session.block_moved and 1 or 0
  return result
end

-- Takes an id and the shard that it hashes to. Returns the real shard, the record, and 1 if dirty.
function calls.read()
  local id, home = arg(), arg()
  local shard = r('HGET', P .. 'homes', id) or home
  local record = r('HGET', P .. 'sessions:' .. shard, id)
  return {tonumber(shard), record, record and r('SISMEMBER', P .. 'dirty:' .. shard, id)}
end

-- Takes a DNN, its first VLAN, how many it has, and where to start looking. Returns 0 if none is free.
function calls.free_vlan()
  local key, first, total, start = P .. 'vlans:' .. arg(), arg(), tonumber(arg()), arg()
  for i = 0, total - 1 do
    local vlan = first + (start + i) % total
    if r('HEXISTS', key, vlan) == 0 then
      return vlan
    end
  end
  return 0
end

function calls.by_seid()
  return r('HGET', P .. 'seids', arg())
end

function calls.scan()
  return r('HSCAN', P .. 'sessions:' .. arg(), arg(), 'COUNT', 500)
end

function calls.scan_dirty()
  return r('SSCAN', P .. 'dirty:' .. arg(), arg(), 'COUNT', 500)
end

function calls.is_member()
  return r('SISMEMBER', P .. 'members:' .. arg(), arg())
end

-- For each UPF, the circumstances under which the shard's sessions on it were last looked over.
function calls.swept()
  return r('HGETALL', P .. 'swept:' .. arg())
end

function calls.set_swept()
  local shard = fence()
  if not shard then
    return fenced()
  end
  while more() do
    r('HSET', P .. 'swept:' .. shard, arg(), arg())
  end
  return 1
end
