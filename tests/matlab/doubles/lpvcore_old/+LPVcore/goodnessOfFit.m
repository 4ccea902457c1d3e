function goodnessOfFit()
    % GOODNESSOFFIT  Only here so that +LPVcore exists without the class, as in old releases.
end
