package auth

import "slices"

// A Role is a set of permissions.
type Role string

// The roles.
const (
	RoleViewer   Role = "viewer"
	RoleAuditor  Role = "auditor"
	RoleOperator Role = "operator"
	RoleAdmin    Role = "admin"
)

// Roles lists every role, the least first.
var Roles = []Role{RoleViewer, RoleAuditor, RoleOperator, RoleAdmin}

// A Permission is what a use case asks of its caller. Its text completes "may".
type Permission string

// The permissions.
const (
	View    Permission = "view the fleet"
	Audit   Permission = "read the audit log"
	Operate Permission = "change devices and start work"
	Grant   Permission = "manage tokens"
	// The rest concern every organisation at once, so a caller that is limited to
	// one has none of them.
	Brake   Permission = "pause and resume sending"
	Monitor Permission = "read the metrics"
	Govern  Permission = "manage the CA and the service"
)

var permissions = map[Role][]Permission{
	RoleViewer:   {View, Monitor},
	RoleAuditor:  {View, Monitor, Audit},
	RoleOperator: {View, Monitor, Operate, Brake},
	RoleAdmin:    {View, Monitor, Audit, Operate, Brake, Grant, Govern},
}

// May reports whether the caller has permission p.
func (c Caller) May(p Permission) bool {
	return slices.Contains(permissions[c.Role], p) && (c.Organisation == "" || p != Brake && p != Monitor && p != Govern)
}
