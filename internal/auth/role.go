package auth

import "slices"

// A Role is a set of permissions.
type Role string

// The roles.
const (
	RoleOperator Role = "operator"
	RoleAdmin    Role = "admin"
)

// A Permission is what a use case asks of its caller.
type Permission string

// The permissions.
const (
	// View reads devices, certificates, jobs and counts.
	View Permission = "view"
	// Operate changes devices and starts work on them.
	Operate Permission = "operate"
)

var permissions = map[Role][]Permission{
	RoleOperator: {View, Operate},
	RoleAdmin:    {View, Operate},
}

// May reports whether the role includes p.
func (r Role) May(p Permission) bool { return slices.Contains(permissions[r], p) }
